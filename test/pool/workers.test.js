// The workers' lives: starting, broadcasts, deaths, recycling and closing.
import { once } from 'node:events';
import { BroadcastChannel, Worker } from 'node:worker_threads';
import { adopt, attach, dump, Pool, RealtimeThread, shutdown, task, ThreadDiedError } from 'escapement';
import { blocked, range, rejection, run, slow, start, test, until } from '../support/harness.js';
import { buffer, drain, occupy } from './helpers.js';
import * as tasks from './tasks.js';

const { add, whichThread } = tasks;
const fixture = (name) => new URL(`fixtures/${name}.js`, import.meta.url);
const runProgram = (name) => run(process.execPath, ['--expose-gc', 'test/pool/programs.js', name]);

test('workers start only as calls need them, up to the limit', async (t) => {
  const pool = new Pool({ workers: 3 });
  t.false(dump().threads.some(({ kind }) => kind === 'supervisor'));
  const held = [];
  for (const count of [1, 2, 3]) {
    held.push(await occupy(pool));
    t.like(pool.stats(), { workers: count, busy: count });
  }
  const waiting = pool.run(whichThread);
  await held[1].release();
  t.deepEqual([await waiting, pool.stats().workers], [held[1].threadId, 3]);
});

test('idle workers end after their clean-ups, down to minWorkers, and start again when needed', async (t) => {
  const pool = new Pool({ workers: 3, minWorkers: 1, idleTimeout: 1 });
  const log = buffer();
  const held = await Promise.all(range(3).map(() => occupy(pool)));
  for (const { release } of held) await release();
  await until(() => pool.stats().workers === 1);
  t.like(pool.stats(), { replaced: 0 });
  t.true(held.map(({ threadId }) => threadId).includes(await pool.run(whichThread)));

  const elastic = new Pool({ workers: 1, idleTimeout: 0 });
  await elastic.run(tasks.cleanUp, [log]);
  const ended = await log.fetchAsync();
  t.not(await elastic.run(whichThread), ended);

  const warm = new Pool({ workers: 3, minWorkers: 2 });
  await warm.run(add, [1, 1]);
  t.is(warm.stats().workers, 2);
  await t.throwsAsync(warm.run(tasks.exit));
  await until(() => warm.stats().workers === 2 && warm.stats().replaced === 1);
});

test('ready() starts every worker and loads the tasks, or gives the reason', async (t) => {
  const pool = new Pool({ workers: 2 });
  t.is(await pool.ready(add, task.from(fixture('exports'))), undefined);
  t.is(pool.stats().workers, 2);
  await t.throwsAsync(pool.ready(task.from(fixture('throws'))), {
    name: 'SyntaxError',
    message: /does not load/,
  });
  await t.throwsAsync(pool.run(task.from(fixture('throws'))), { name: 'SyntaxError' });
  t.deepEqual([await pool.run(add, [1, 1]), pool.stats().replaced], [2, 0]);
});

test('a broadcast runs once on every worker, ahead of waiting calls, and again on a replacement', async (t) => {
  const pool = new Pool({ workers: 2 });
  const held = await occupy(pool, { key: 'k' });
  const waiting = pool.run(tasks.getState, [], { key: 'k', priority: 40 });
  const first = pool.broadcast(tasks.setState, ['a', 1]);
  await held.release();
  t.is(new Set(await first).size, 2);
  t.deepEqual(await waiting, { a: 1 });
  await pool.broadcast(tasks.setOther, ['old']);
  await pool.broadcast(tasks.setState, ['b', 2]);
  await pool.broadcast(tasks.setOther, ['new']);
  await t.throwsAsync(pool.broadcast(tasks.setOther, ['bad']), { name: 'RangeError' });
  await t.throwsAsync(pool.run(tasks.exit, [], { key: 'k' }));
  t.deepEqual(await pool.run(tasks.getState, [], { key: 'k' }), { b: 2, other: 'new', otherRuns: 1 });
  // A worker that is started for a broadcast replays the one before it, in case the new one fails.
  await t.throwsAsync(pool.run(tasks.exit, [], { key: 'k' }));
  await t.throwsAsync(pool.broadcast(tasks.setOther, ['bad']));
  t.like(await pool.run(tasks.getState, [], { key: 'k' }), { other: 'new', otherRuns: 1 });
  await pool.broadcast(tasks.setOther, ['newest']);
  t.like(await pool.run(tasks.getState, [], { key: 'k' }), { other: 'newest', otherRuns: 2 });
});

test("a worker's death fails only its own call", async (t) => {
  const pool = new Pool({ workers: 2, maxHeapBytes: 2 ** 25 });
  const other = await occupy(pool);
  const [exited, waiting] = [pool.run(tasks.exit, [5]), pool.run(add, [1, 2])];
  t.like(await t.throwsAsync(exited, { instanceOf: ThreadDiedError }), { exitCode: 5 });
  t.is(await waiting, 3);
  t.throws(() => pool.submit(tasks.exhaustHeap).get(), { message: /ran out of memory/ });
  t.is(await other.release('fine'), 'fine');
  t.like(pool.stats(), { replaced: 2, failed: 2 });
});

test('an uncaught error fails the running call, with the error as its cause', async (t) => {
  const pool = new Pool({ workers: 1 });
  const gate = buffer();
  await pool.run(tasks.crashAfterReturn, [gate]);
  const { result } = await occupy(pool, undefined, tasks.holdAsync);
  gate.post('go');
  t.is((await t.throwsAsync(result, { instanceOf: ThreadDiedError })).cause.message, 'Stray.');
  t.is(await pool.run(add, [1, 1]), 2);
});

test('a call whose worker dies while loading its module gets one more worker', async (t) => {
  const pool = new Pool({ workers: 1 });
  const channel = new BroadcastChannel('waits-to-load');
  t.teardown(() => channel.close());
  const result = pool.run(task.from(fixture('waits-to-load')));
  for (const answer of ['exit', 'go']) {
    await once(channel, 'message');
    channel.postMessage(answer);
  }
  t.is(await result, 'loaded');
  t.like(await t.throwsAsync(pool.run(task.from(fixture('exits')))), { exitCode: 3 });
  t.like(pool.stats(), { replaced: 3, workers: 0 });
});

test('a worker that cannot start fails the waiting calls, and is not restarted for ever', async (t) => {
  const pool = new Pool({ workers: 1, minWorkers: 1 });
  const starts = new Int32Array(new SharedArrayBuffer(4));
  await pool.broadcast(tasks.exitOnSecondWorker, [starts]);
  const results = [pool.run(tasks.exit), pool.run(add, [1, 1]), pool.run(add, [1, 1], { key: 1 })];
  for (const error of (await Promise.all(results.map(rejection))).slice(1)) {
    t.regex(error.message, /could not start a worker/);
    t.is(error.cause.exitCode, 7);
  }
  await pool.close();
  t.is(starts[0], 4);
});

test('recycleAfter replaces a worker after so many calls, or when its heap has grown', async (t) => {
  const pool = new Pool({ workers: 1, recycleAfter: { calls: 3 } });
  const log = buffer();
  await pool.broadcast(tasks.cleanUp, [log]);
  const threads = await Promise.all(range(7).map(() => pool.run(whichThread)));
  const distinct = [...new Set(threads)];
  t.deepEqual(
    threads.map((id) => distinct.indexOf(id)),
    [0, 0, 0, 1, 1, 1, 2],
  );
  t.deepEqual([drain(log), pool.stats().replaced], [distinct.slice(0, 2), 2]);

  const leaky = new Pool({ workers: 1, recycleAfter: { heapBytes: 2 ** 26 } });
  const [a, b, c] = await Promise.all([1, 3e6, 1].map((count) => leaky.run(tasks.leak, [count])));
  t.deepEqual([a === b, b === c], [true, false]);
  t.is(await new Pool({ workers: 1, recycleAfter: { calls: 2 } }).run(tasks.fibAsync, [5]), 5);
});

test('close() finishes the calls that it has, runs the clean-ups, and refuses more', async (t) => {
  const pool = new Pool({ workers: 2, name: 'p' });
  const [log, begun, gate] = [buffer(), buffer(), buffer()];
  await pool.broadcast(tasks.cleanUp, [log]);
  const results = [
    pool.run(tasks.forkAfter, [begun, gate, 'add', [1, 1]]),
    ...range(50).map((n) => pool.run(add, [n, 1])),
  ];
  await begun.fetchAsync();
  const closed = [pool.close(), pool[Symbol.asyncDispose]()];
  const refusal = { code: 'ERR_ILLEGAL_STATE', message: /Pool "p" has been closed/ };
  await t.throwsAsync(pool.run(add, [1, 1]), refusal);
  await t.throwsAsync(pool.broadcast(add, [1, 1]), refusal);
  gate.post('go');
  await Promise.all(closed);
  t.is(log.currentSize(), 2);
  t.deepEqual(await Promise.all(results), [2, ...range(50).map((n) => n + 1)]);
  t.throws(() => pool.submit(add, [1, 1], { key: 1 }), refusal);
  t.is(pool.stats().workers, 0);

  const unused = new Pool({ name: 'p' });
  await unused.close();
  await t.throwsAsync(unused.run(add, [1, 1]), refusal);
  await t.throwsAsync(new Pool().run(tasks.closeOwnPool), { message: /its own worker/ });
});

test("close() reports the clean-ups' errors, and at its timeout cancels the rest", async (t) => {
  const failing = new Pool({ workers: 2 });
  await failing.broadcast(tasks.cleanUp, [null, 'Not flushed.']);
  const { errors } = await t.throwsAsync(failing.close(), { instanceOf: AggregateError });
  t.deepEqual(
    errors.map(({ message }) => message),
    ['Not flushed.', 'Not flushed.'],
  );

  const pool = new Pool({ workers: 2, grace: 10 });
  await pool.broadcast(tasks.hangAtEnd);
  const results = range(4).map(() => rejection(pool.run(tasks.spinForEver)));
  await pool.close({ timeout: 10 });
  for (const error of await Promise.all(results)) t.regex(error.message, /close\(\) reached its timeout/);
  const hanging = new Pool({ workers: 1, grace: 10 });
  await hanging.run(tasks.hangAtEnd);
  await t.throwsAsync(hanging.close({ timeout: 0 }), {
    message: /terminated before it had finished its clean-ups/,
  });
});

test('shutdown() cancels the calls, runs the clean-ups and closes the pool', async (t) => {
  const pool = new Pool({ workers: 1, grace: 1e9 });
  const log = buffer();
  await pool.run(tasks.cleanUp, [log]);
  const { result, threadId } = await occupy(pool);
  const waiting = rejection(pool.run(add, [1, 1]));
  await shutdown({ timeout: 1e9 });
  t.deepEqual(drain(log), [threadId]);
  for (const error of [await rejection(result), await waiting])
    t.regex(error.message, /cancelled by shutdown\(\)/);
  await t.throwsAsync(pool.run(add, [1, 1]), { message: /closed by shutdown\(\)/ });
  await pool.close();
});

test('a caller that dies leaves no calls, and one that returns waits for its calls', async (t) => {
  const pool = new Pool({ workers: 1, grace: 1e9 });
  const [log, begun, gate] = [buffer(), buffer(), buffer()];
  const caller = await blocked(start(tasks.submitAndSleep, pool, begun, gate, log, 200));
  await begun.fetchAsync();
  await until(() => pool.stats().queued === 200);
  await caller.terminate();
  await until(() => pool.stats().failed === 201);
  t.is(await pool.run(add, [1, 1]), 2);
  t.like(pool.stats(), { queued: 0, replaced: 0 });

  const { release } = await occupy(pool);
  const returning = start(tasks.submitAndReturn, pool, log);
  await until(() => pool.stats().queued === 1);
  await release();
  await returning.joinAsync();
  t.deepEqual(drain(log), ['ran']);
});

test('a pool ends with the worker that created it, and its calls fail', async (t) => {
  const worker = adopt(new Worker(fixture('foreign-worker')));
  const pool = attach((await once(worker, 'message'))[0]);
  const { result } = await occupy(pool);
  const waiting = rejection(pool.run(add, [1, 1]));
  await worker.terminate();
  for (const error of [await rejection(result), await waiting]) t.true(error instanceof ThreadDiedError);
  await t.throwsAsync(pool.run(add, [1, 1]), { message: /ended along with the thread that created it/ });
});

test("a pool's priority is that of its workers", async (t) => {
  t.is(await new Pool({ priority: 5 }).run(tasks.getPriority), 5);
  t.is(RealtimeThread.currentThread().getPriority(), 14);
});

test('a pending call keeps the process alive, an idle pool does not, and no failure goes unreported', async (t) => {
  const [idle, failsAtExit, stray, unguarded] = await Promise.all(
    ['idle', 'failsAtExit', 'stray', 'unguarded'].map(runProgram),
  );
  t.deepEqual(idle, { code: 0, stdout: '3\nended\n', stderr: '' });
  t.deepEqual([failsAtExit.code, /Not flushed/.test(failsAtExit.stderr)], [1, true]);
  t.regex(stray.stderr, /^Pool "p": a worker failed between calls:\nError: Stray\./);
  t.deepEqual([unguarded.code, /under `if \(isMainThread\)`/.test(unguarded.stderr)], [1, true]);
});

slow(test)('memory is flat over many calls, cancellations and dead callers', async (t) => {
  const { code, stdout, stderr } = await runProgram('memory');
  t.deepEqual([code, stderr], [0, '']);
  const { sharedGrowth, heapGrowth } = JSON.parse(stdout);
  t.is(sharedGrowth, 0);
  t.true(heapGrowth < 2 ** 20, `The heap grew by ${heapGrowth} bytes.`);
});

test('a shutdown just as a worker is asked for leaves no thread behind', async (t) => {
  for (let repeat = 0; repeat < 5; repeat++) {
    new Pool({ workers: 1 }).submit(add, [1, 1]);
    await shutdown({ timeout: 0 });
  }
  t.deepEqual(
    dump().threads.filter(({ kind }) => kind === 'thread'),
    [],
  );
});

test('neither ready() nor a broadcast that kills its worker is replayed', async (t) => {
  const pool = new Pool({ workers: 2 });
  const held = await occupy(pool, { key: 'held' });
  const pending = [pool.ready(add), rejection(pool.broadcast(tasks.exit, [9]))];
  t.is(await pool.run(add, [1, 1], { key: 'free' }), 2);
  await held.release();
  t.like((await Promise.all(pending))[1], { exitCode: 9 });
});

test('async calls that share one worker do not have another started again and again', async (t) => {
  const pool = new Pool({ workers: 2, concurrency: 3, idleTimeout: 0 });
  const [begun, gate] = [buffer(), buffer()];
  const keys = ['a', 'to the other worker', 'b'];
  const results = keys.map((key, n) =>
    n === 1 ? pool.run(add, [1, 1], { key }) : pool.run(tasks.holdAsync, [begun, gate], { key }),
  );
  await results[1];
  // The manager frees a worker's place and fills it in one step, so this would never be seen.
  await until(() => pool.stats().workers === 1);
  gate.postMany([1, 2]);
  t.deepEqual(await Promise.all(results), [1, 2, 2]);
});
