// Making calls: results, errors, arguments, order, and the limit on the queue.
import { once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { MessageChannel, Worker } from 'node:worker_threads';
import { attach, Future, move, Pool, QueueFullError, share, task } from 'escapement';
import { range, rejection, start, test, until } from '../support/harness.js';
import { buffer, drain, occupy } from './helpers.js';
import * as tasks from './tasks.js';

const { add, identity, post } = tasks;
const fixture = (name) => new URL(`fixtures/${name}.js`, import.meta.url);

test('a call gives its result by promise, and by blocking with no event loop', async (t) => {
  const pool = new Pool({ workers: 2 });
  t.is(pool.submit(add, [1, 2]).get(), 3);
  t.is(pool.submit(tasks.addLater, [2, 3]).get(), 5);
  t.deepEqual(
    await Promise.all(range(5000).map((n) => pool.run(add, [n, 0.5]))),
    range(5000).map((n) => n + 0.5),
  );
});

test('any number of arguments of any size arrive as they were at the call', async (t) => {
  const pool = new Pool({ workers: 1 });
  const sizes = [0, 1, 151, 152, 153, 256, 257, 70_000, 2 ** 20, 2 ** 20 + 1];
  const values = sizes.flatMap((size) => [
    'x'.repeat(size),
    Buffer.alloc(size, 3),
    { text: 'é'.repeat(size) },
  ]);
  for (const args of [
    [],
    [undefined],
    [[]],
    [[1, 2]],
    [null, undefined],
    ...values.map((value) => [value]),
  ]) {
    // AVA's own comparison takes seconds over a large buffer.
    const what = `${typeof args[0]} of length ${(args[0]?.text ?? args[0])?.length}`;
    t.true(isDeepStrictEqual(await pool.run(tasks.listArguments, args), args), what);
    t.true(isDeepStrictEqual(await pool.run(identity, args), args[0]), what);
  }
  const { release } = await occupy(pool);
  const changing = [{ n: 1 }, new Uint8Array(2 ** 21), { n: 1, shared: new SharedArrayBuffer(4) }];
  const results = changing.map((value) => pool.run(identity, [value]));
  changing[0].n = changing[1][0] = changing[2].n = 2;
  await release();
  const [small, large, mixed] = await Promise.all(results);
  t.deepEqual([small.n, large[0], mixed.n], [1, 0, 1]);
});

test('runtime objects arrive live, and shared memory stays shared, both ways', async (t) => {
  const pool = new Pool({ workers: 1 });
  const memory = new SharedArrayBuffer(16);
  for (const view of [new Int32Array(memory, 4, 2), new Uint8Array(memory), Buffer.from(memory)]) {
    const before = view[0];
    const returned = await pool.run(tasks.increment, [view]);
    returned[0]++;
    t.deepEqual([view[0], returned.constructor], [before + 2, view.constructor]);
  }
  const log = buffer();
  const { deep } = await pool.run(identity, [{ deep: new Map([[1, log]]) }]);
  deep.get(1).post('live');
  t.is(log.fetch(), 'live');
});

test('move() moves buffers and ports, and copies what cannot be moved', async (t) => {
  const pool = new Pool({ workers: 1 });
  const bytes = new Uint8Array(1000);
  t.is(move(bytes), bytes);
  const result = pool.run(tasks.fillAndMoveBack, [bytes, 5]);
  t.is(bytes.length, 0);
  t.deepEqual((await result).bytes, new Uint8Array(1000).fill(5));

  const wasm = new Uint8Array(new WebAssembly.Memory({ initial: 1 }).buffer);
  for (const kept of [Buffer.from('pooled'), new Uint8Array(8).subarray(2), wasm]) {
    const copy = kept.map((byte) => byte);
    t.deepEqual(await pool.run(identity, [move(kept)]), copy);
    t.deepEqual(kept, copy);
  }
  const { port1, port2 } = new MessageChannel();
  await pool.run(tasks.greet, [move(port2)]);
  t.deepEqual(await once(port1, 'message'), ['hello']);
  t.throws(() => move({ bytes }), { name: 'TypeError', message: /Mark each of those/ });

  const forThread = new ArrayBuffer(8);
  t.deepEqual([start(identity, move(forThread)).join().byteLength, forThread.byteLength], [8, 0]);
});

test('an error keeps its class and fields, and its stack shows the task and the caller', async (t) => {
  const pool = new Pool({ workers: 1 });
  const callers = {
    async awaitsRun() {
      await pool.run(tasks.failInTask, [418]);
    },
    async awaitsFuture() {
      await pool.submit(tasks.failInTask, [418]).getAsync();
    },
    async blocksOnFuture() {
      pool.submit(tasks.failInTask, [418]).get();
    },
  };
  for (const [name, call] of Object.entries(callers)) {
    const error = await t.throwsAsync(call, { instanceOf: tasks.AppError, message: 'No good.' });
    t.deepEqual([error.status, error.cause], [418, 'the cause']);
    t.regex(error.stack, new RegExp(`at failInTask [^]*called from[^]*${name}`));
  }
  t.deepEqual(await rejection(pool.run(tasks.throwValue, [{ plain: 1 }])), { plain: 1 });
  t.is(await rejection(pool.run(tasks.throwValue)), undefined);
});

test("a caller's async context holds across a call, and is not kept for the next", async (t) => {
  const pool = new Pool({ workers: 1 });
  const { storage } = tasks;
  const seen = await Promise.all(
    range(20).map((n) =>
      storage.run(n, async () => {
        await (n % 2 ? pool.run(add, [n, 1]) : pool.run(tasks.failInTask).catch(() => {}));
        return storage.getStore();
      }),
    ),
  );
  t.deepEqual(seen, range(20));
});

test('bad options, plain functions and values that cannot be carried are refused, and the pool goes on', async (t) => {
  const badOptions = [
    [{ worker: 2 }, /has no option 'worker'/],
    [{ workers: 0 }, /workers must be a whole number from 1 to 1000/],
    [{ workers: 1, minWorkers: 2 }, /minWorkers \(2\) must not be more/],
    [{ idleTimeout: -1 }, /idleTimeout must not be negative/],
    [{ grace: '1s' }, /grace must be a number of milliseconds/],
    [{ maxQueue: 1.5 }, /maxQueue/],
    [{ concurrency: 0 }, /concurrency/],
    [{ priority: 41 }, /priority/],
    [{ maxHeapBytes: 5 }, /maxHeapBytes/],
    [{ recycleAfter: 5 }, /recycleAfter must be an object/],
    [{ recycleAfter: { calls: 0 } }, /recycleAfter.calls/],
    [{ recycleAfter: { heapBytes: 512 } }, /recycleAfter.heapBytes/],
    [{ name: 5 }, /name must be a string/],
    [4, /must be an object/],
  ];
  for (const [options, message] of badOptions) t.throws(() => new Pool(options), { message });

  const pool = new Pool({ workers: 1 });
  const { port1 } = new MessageChannel();
  const badCalls = [
    [[() => 1], /needs a task, not a plain function/],
    [[identity, 5], /args must be an array/],
    [[identity, [1], { timout: 5 }], /has no option 'timout'/],
    [[identity, [1], { priority: 0 }], /priority/],
    [[identity, [1], { key: {} }], /key must be a string or a number/],
    [[identity, [1], { signal: 5 }], /must be an AbortSignal/],
    [[identity, [1], { timeout: NaN }], /timeout/],
    [[identity, [() => 1]], /A function cannot cross threads/],
    [[identity, [port1]], /mark each port with move\(\)/],
    [[tasks.listArguments, [buffer(), () => 1]], /Cannot send the call's arguments/],
  ];
  for (const [args, message] of badCalls) {
    await t.throwsAsync(pool.run(...args), { message });
    t.throws(() => pool.submit(...args), { message });
  }
  await t.throwsAsync(pool.broadcast(identity, [() => 1]), { code: 'ERR_NOT_CARRIABLE' });
  await t.throwsAsync(
    pool.ready(() => 1),
    { message: /plain function/ },
  );
  await t.throwsAsync(pool.broadcast(identity, [1], { timeout: 5 }), { message: /takes no options/ });
  t.throws(() => new Future(() => {}), { message: /takes no argument/ });
  await t.throwsAsync(pool.run(tasks.returnFunction), { code: 'ERR_NOT_CARRIABLE' });
  t.is(await pool.run(add, [1, 1]), 2);
  t.like(pool.stats(), { replaced: 0, queued: 0 });
});

test('waiting calls start most urgent first, and in order among equals', async (t) => {
  const pool = new Pool({ workers: 1 });
  const log = buffer(9000);
  const { release } = await occupy(pool);
  // More than the inbox holds, with a key on some: neither may change the order.
  const calls = range(9000).map((n) => ({
    n,
    priority: [14, 1, 40, 14, 32, 31][n % 6],
    key: n % 7 || n > 500 ? undefined : n,
  }));
  const results = calls.map(({ n, priority, key }) => pool.run(post, [log, n], { priority, key }));
  await release();
  await Promise.all(results);
  t.deepEqual(
    drain(log),
    calls.toSorted((a, b) => b.priority - a.priority).map(({ n }) => n),
  );
});

test('an urgent call passes calls that a worker has already seen', async (t) => {
  const pool = new Pool({ workers: 1 });
  const [log, begun, gate] = [buffer(), buffer(), buffer()];
  const first = await occupy(pool);
  const results = [pool.run(tasks.hold, [begun, gate]), pool.run(post, [log, 'usual'])];
  await first.release();
  await begun.fetchAsync();
  results.push(pool.run(post, [log, 'urgent'], { priority: 15 }));
  gate.post('go');
  await Promise.all(results);
  t.deepEqual(drain(log), ['urgent', 'usual']);
});

test('no call waits while a worker is free', async (t) => {
  const pool = new Pool({ workers: 3 });
  const [begun, gate] = [buffer(), buffer()];
  for (let repeat = 0; repeat < 30; repeat++) {
    await Promise.all(range(200).map((n) => pool.run(identity, [n]))); // Some workers then back off.
    const results = range(3).map(() => pool.run(tasks.hold, [begun, gate]));
    const threads = new Set([begun.fetch(), begun.fetch(), begun.fetch()]);
    t.is(threads.size, 3);
    gate.postMany([1, 2, 3]);
    await Promise.all(results);
  }
});

test('a full queue refuses a call at once and moves nothing, and a cancelled call gives up its place', async (t) => {
  const pool = new Pool({ workers: 1, maxQueue: 2, name: 'small' });
  const [begun, gate] = [buffer(), buffer()];
  const taken = [pool.submit(tasks.hold, [begun, gate]), pool.submit(add, [1, 1]), pool.submit(add, [2, 2])];
  const bytes = new ArrayBuffer(8);
  const full = {
    instanceOf: QueueFullError,
    code: 'ERR_QUEUE_FULL',
    message: /"small" has no free worker.*maxQueue is 2/,
  };
  t.throws(() => pool.submit(identity, [move(bytes)]), full);
  t.is(bytes.byteLength, 8);
  await begun.fetchAsync();
  await t.throwsAsync(pool.run(add, [1, 1], { key: 'a' }), full);
  t.is(pool.stats().queued, 2);
  t.true(taken[1].cancel());
  const next = pool.run(add, [3, 3]);
  await t.throwsAsync(pool.run(add, [1, 1]), full);
  gate.post('go');
  t.deepEqual([taken[2].get(), await next], [4, 6]);

  const unqueued = new Pool({ workers: 1, maxQueue: 0 });
  const only = unqueued.run(tasks.hold, [begun, gate]);
  await t.throwsAsync(unqueued.run(add, [1, 1]), { code: 'ERR_QUEUE_FULL' });
  gate.post('done');
  t.is(await only, 'done');
});

test('calls with equal keys run one at a time, in order, on one worker', async (t) => {
  const pool = new Pool({ workers: 3, concurrency: 8 });
  const keys = ['a', 'b', 1, '1', ''];
  const logs = keys.map(() => buffer());
  const call = (n, k) =>
    pool.run(tasks.overlaps, [keys[k], logs[k], n], { key: keys[k], priority: 1 + (n % 40) });
  const rounds = await Promise.all(range(60).map((n) => Promise.all(keys.map((_, k) => call(n, k)))));
  rounds.push(await Promise.all(keys.map((_, k) => call(60, k)))); // The binding outlasts a key's calls.
  keys.forEach((_, k) => {
    t.deepEqual(drain(logs[k]), range(61));
    t.deepEqual(
      rounds.map((round) => round[k]),
      rounds.map(() => ({ overlapped: false, threadId: rounds[0][k].threadId })),
    );
  });
  t.is(new Set(rounds[0].map(({ threadId }) => threadId)).size, 3);
});

test('a key holds up only its own calls, and outlives its worker', async (t) => {
  const pool = new Pool({ workers: 2 });
  const held = await occupy(pool, { key: 'a' });
  const [dying, cancelled, after] = [tasks.exit, tasks.exit, tasks.whichThread].map((each) =>
    pool.submit(each, [], { key: 'a' }),
  );
  t.not(await pool.run(tasks.whichThread, [], { key: 'b' }), held.threadId);
  t.true(cancelled.cancel());
  t.false(after.isDone());
  await held.release();
  t.throws(() => dying.get(), { code: 'ERR_THREAD_DIED' });
  t.not(after.get(), held.threadId);
  t.is(pool.stats().replaced, 1);
});

test('a worker runs as many async calls at once as its concurrency', async (t) => {
  const pool = new Pool({ workers: 1, concurrency: 3 });
  const [begun, gate] = [buffer(), buffer()];
  const results = range(5).map(() => pool.run(tasks.holdAsync, [begun, gate]));
  await until(() => begun.currentSize() === 3);
  t.like(pool.stats(), { busy: 1, queued: 2 });
  gate.post('first');
  await until(() => begun.currentSize() === 4);
  t.like(pool.stats(), { queued: 1, completed: 1 });
  gate.postMany(range(4));
  t.deepEqual(await Promise.all(results), ['first', 0, 1, 2, 3]);
});

test('task.from() takes an export, or a promise of the function', async (t) => {
  const pool = new Pool({ workers: 1 });
  t.is(await pool.run(task.from(fixture('exports'), 'triple'), [2]), 6);
  t.is(await pool.run(task.from(fixture('exports')), [2]), 3);
  t.is(await pool.run(task.from(new URL('fixtures/compiled.cjs', import.meta.url)), [3]), 9);
  t.is(start(task.from(fixture('exports')), 5).join(), 6);
  await t.throwsAsync(pool.run(task.from(fixture('exports'), 'nope')), {
    message: /exports no function named 'nope'/,
  });
});

test('any thread can use a pool, while the thread that made it is blocked', (t) => {
  const [pool, other] = [new Pool({ workers: 2 }), new Pool({ workers: 1 })];
  const threads = range(3).map((n) => start(tasks.usePool, pool, 'add', [n, 1]));
  t.deepEqual(
    threads.map((thread) => thread.join()),
    [1, 2, 3],
  );
  t.is(other.submit(tasks.usePool, [pool, 'add', [5, 5]]).get(), 10);
  t.is(attach(share(pool)).stats().completed, 4);
});

test("a user's own worker can use a pool", async (t) => {
  const [pool, words] = [new Pool({ workers: 1 }), new Int32Array(new SharedArrayBuffer(4))];
  const worker = new Worker(fixture('foreign-worker'), { workerData: share({ pool, words }) });
  const exited = once(worker, 'exit');
  t.deepEqual(await once(worker, 'message'), [[3, [9, 9, 9], 'ERR_NOT_CARRIABLE']]);
  t.deepEqual([words[0], await exited], [1, [0]]);
});

test('stats count calls and their times', async (t) => {
  const pool = new Pool({ workers: 2 });
  const none = { count: 0, min: 0, p50: 0, p90: 0, p99: 0, max: 0 };
  const counts = { workers: 0, busy: 0, queued: 0, completed: 0, failed: 0, replaced: 0 };
  t.deepEqual(pool.stats(), { ...counts, busyMs: 0, waitTime: none, runTime: none });
  const before = performance.now();
  const held = await occupy(pool, { key: 1 });
  const [since, waiting] = [performance.now(), pool.run(tasks.failInTask, [], { key: 1 })];
  const [first, queuedAt] = [pool.stats(), performance.now()];
  t.like(first, { ...counts, workers: 1, busy: 1, queued: 1 });
  await until(() => performance.now() > queuedAt + 5);
  t.true(pool.stats().busyMs >= first.busyMs + 4);
  const heldMs = performance.now() - since;
  await Promise.allSettled([held.release(), waiting]);
  const { busyMs, waitTime, runTime, ...last } = pool.stats();
  const totalMs = performance.now() - before;
  t.deepEqual(last, { ...counts, workers: 1, completed: 1, failed: 1 });
  t.deepEqual([waitTime.count, runTime.count], [2, 2]);
  for (const ms of [busyMs, runTime.max]) t.true(ms >= heldMs - 0.1 && ms <= totalMs, `${ms}`);
  t.true(waitTime.max >= 4.9 && waitTime.max <= totalMs);
});

test('moved data arrives whether it goes straight to a free worker or waits, and across replacements', async (t) => {
  const pool = new Pool({ workers: 2, recycleAfter: { calls: 25 } });
  const roundTrip = async (n) =>
    (await pool.run(tasks.fillAndMoveBack, [move(new Uint8Array(4)), n])).bytes[3];
  for (const n of range(60)) t.is(await roundTrip(n), n);
  t.deepEqual(await Promise.all(range(60).map(roundTrip)), range(60));
});

test('a call whose moved data was on its way to a worker fails if that worker dies', async (t) => {
  const pool = new Pool({ workers: 1 });
  const [begun, gate] = [buffer(), buffer()];
  await pool.run(tasks.fillAndMoveBack, [move(new Uint8Array(4)), 1]);
  await pool.run(tasks.exitLater, [gate, begun]);
  gate.post('block');
  await begun.fetchAsync(); // The worker has no call, but its thread is blocked.
  const [moved, copied] = [move(new Uint8Array(4)), new Uint8Array(4)].map((bytes) =>
    pool.submit(identity, [bytes]),
  );
  gate.post('exit');
  t.throws(() => moved.get(), { code: 'ERR_THREAD_DIED' });
  t.is(copied.get().length, 4);
});

test('a mark of move() does not outlast a call that did not move the buffer', async (t) => {
  const pool = new Pool({ workers: 1 });
  const attempts = [
    (args) => pool.run(identity, args, { signal: AbortSignal.abort() }),
    (args) => pool.run(identity, args, { misspelt: 1 }),
    async (args) => pool.submit(() => {}, args),
    (args) => pool.broadcast(identity, args),
  ];
  const bytes = new Uint8Array(8);
  for (const attempt of attempts) {
    await attempt([{ bytes: move(bytes) }]).catch(() => {});
    await pool.run(identity, [bytes]);
    t.is(bytes.length, 8);
  }
  await pool.run(identity, [move(bytes)]);
  t.throws(() => move(bytes), { code: 'ERR_NOT_CARRIABLE', message: /moved already/ });
  t.notThrows(() => move(new ArrayBuffer(0)));
});

test('new keys are not bound to a worker that is held up, while another is getting on', async (t) => {
  const pool = new Pool({ workers: 2 });
  const held = await occupy(pool);
  const since = performance.now();
  await pool.run(add, [1, 1]);
  await until(() => performance.now() > since + 2);
  const threads = await Promise.all(range(8).map((key) => pool.run(tasks.whichThread, [], { key })));
  t.false(threads.includes(held.threadId));
});
