import { move, Piscina, queueOptionsSymbol, transferableSymbol, valueSymbol } from 'piscina';
import { BufferClosedError, dump, IllegalStateError, Lock, OwnerDiedError, RTEventBuffer } from 'escapement';
import { adoptPool, poolTask } from 'escapement/interop';
import { base } from '../../dist/internals.js';
import { ParseError, ScalingBuffer } from '../support/tasks/classes.js';
import { rejection, test, until } from '../support/harness.js';

const filename = new URL('tasks.js', import.meta.url).href;
const ONE_THREAD = { filename, minThreads: 1, maxThreads: 1 };

const queued = [];
const shared = adoptPool(
  new Piscina({
    ...ONE_THREAD,
    resourceLimits: { maxOldGenerationSizeMb: 48 },
    loadBalancer(task, [worker]) {
      queued.push(task[queueOptionsSymbol]);
      return worker?.currentUsage === 0 ? worker : null;
    },
  }),
);
test.after.always(() => shared.destroy());

function resources(ending) {
  const [outbox, inbox] = [0, 1].map(() => new RTEventBuffer(4, { topology: 'spsc' }));
  return { lock: new Lock(), outbox, inbox, ending };
}

/** None of these calls waits, so the worker must already have been reaped. */
function assertReleased(t, { lock, outbox, inbox }) {
  t.throws(() => lock.attempt(), { instanceOf: OwnerDiedError });
  t.true(outbox.offer('the next producer'));
  t.is(inbox.tryFetch(), null);
}

test('runtime objects go to a task and come back live, and SPSC ends are handed over', async (t) => {
  const [buffer, lock] = (await shared.run('first', { name: 'make' })).get('made');
  t.is(lock.getName(), 'from the pool');
  buffer.post('second');
  t.is(await shared.run({ object: buffer, method: 'fetch' }), 'first');
  t.is(buffer.fetch(), 'second');

  const scaling = new ScalingBuffer(10);
  await shared.run({ object: scaling, method: 'post', args: [4] });
  t.is(scaling.fetch(), 40);
  t.is(adoptPool(shared), shared);
  t.is(await shared.run({ object: scaling, method: 'getMaxSize' }), 4);
});

test('what a task throws keeps its class and fields', async (t) => {
  const buffer = new RTEventBuffer();
  buffer.close(new RangeError('why'));
  const closed = await t.throwsAsync(shared.run({ object: buffer, method: 'fetch' }), {
    instanceOf: BufferClosedError,
  });
  t.true(closed.cause instanceof RangeError);
  const own = await t.throwsAsync(shared.run(null, { name: 'fail' }), { instanceOf: ParseError });
  t.like(own, { line: 7, code: 'E_PARSE' });
  t.regex(own.stack, /tasks\.js/);
  t.is(await rejection(shared.run('a string', { name: 'fail' })), 'a string');
  // A task's own TypeError is not mistaken for a missing poolTask().
  const { message } = await t.throwsAsync(shared.run({ object: buffer, method: 'nothing' }));
  t.notRegex(message, /poolTask/);
});

test("a task's async posts complete before the task ends", async (t) => {
  const buffer = new RTEventBuffer(1);
  const size = shared.run({ buffer }, { name: 'postLater' }).then(() => buffer.fetchAll());
  t.deepEqual([await buffer.fetchAsync(), await buffer.fetchAsync(), await size], [1, 2, [3]]);
});

test('an SPSC end is handed over after the posts of a task that ended while another was running', async (t) => {
  const pool = adoptPool(new Piscina({ ...ONE_THREAD, concurrentTasksPerWorker: 2 }));
  t.teardown(() => pool.destroy());
  const [{ outbox, inbox }, buffer] = [resources(), new RTEventBuffer(1, { topology: 'spsc' })];
  const other = pool.run({ outbox, inbox }, { name: 'linger' });
  await outbox.fetchAsync();
  await pool.run({ buffer }, { name: 'postLater' });
  for (const n of [1, 2, 3]) t.is(await buffer.fetchAsync(), n);
  inbox.post('end');
  await other;
  t.true(buffer.offer('the next producer'));
});

test("move(), transferList and a task's queue options still work", async (t) => {
  for (const how of ['move', 'transferList']) {
    const value = { buffer: new RTEventBuffer(), bytes: Uint8Array.of(1, 2).buffer };
    const back = await (how === 'move'
      ? shared.run(move({ [transferableSymbol]: value.bytes, [valueSymbol]: value }), { name: 'moveBack' })
      : shared.run(value, { name: 'moveBack', transferList: [value.bytes] }));
    t.deepEqual([value.bytes.byteLength, await shared.run(null, { name: 'bytesLeft' })], [0, 0]);
    t.true(back.buffer.isEmpty());
    t.deepEqual([...new Uint8Array(back.bytes)], [1, 2]);
  }
  await shared.run({ object: new Lock(), method: 'isHeld', [queueOptionsSymbol]: { priority: 5 } });
  t.deepEqual(queued.at(-1), { priority: 5 });
});

test('a task that is not wrapped works with plain data, and fails with advice if it gets a runtime object', async (t) => {
  const buffer = new RTEventBuffer();
  t.deepEqual(await shared.run({ n: [1] }, { name: 'unwrapped' }), [1]);
  const message = /Wrap the function .* in poolTask\(\)/;
  await t.throwsAsync(shared.run({ buffer }, { name: 'unwrapped' }), {
    instanceOf: IllegalStateError,
    message,
  });
  await t.throwsAsync(shared.run({ buffer }, { name: 'unwrappedFetch' }), { instanceOf: TypeError, message });
});

// The first of these tests ends the worker that the pool had when it was adopted. The others end its replacements.
test('an aborted task rejects once what its worker held is free', async (t) => {
  const [held, stop] = [resources('block'), new AbortController()];
  const running = shared.run(held, { name: 'hold', signal: stop.signal });
  const isWaiting = () => dump().threads.some(({ state }) => state === 'blocked');
  await held.outbox.fetchAsync();
  await until(isWaiting);
  t.throws(() => held.outbox.offer(1), { instanceOf: IllegalStateError });
  stop.abort();
  await t.throwsAsync(running, { name: 'AbortError' });
  assertReleased(t, held);
  t.false(isWaiting());
});

for (const [ending, message] of [
  ['run out of memory', /memory/],
  ['exit', /exited with code: 3/],
  ['throw', /uncaught/],
]) {
  test(`what a worker held is free when its task ends by: ${ending}`, async (t) => {
    const held = resources(ending);
    t.regex((await rejection(shared.run(held, { name: 'hold' }))).message, message);
    assertReleased(t, held);
  });
}

test('destroying the pool frees what its workers held', async (t) => {
  const held = resources('block');
  const running = rejection(shared.run(held, { name: 'hold' }));
  await held.outbox.fetchAsync();
  await shared.destroy();
  assertReleased(t, held);
  t.regex((await running).message, /Terminating/);
});

test('a worker that is ended for being idle gives up a lock that it kept', async (t) => {
  const pool = adoptPool(new Piscina({ ...ONE_THREAD, minThreads: 0, idleTimeout: 0 }));
  t.teardown(() => pool.destroy());
  const held = resources('return');
  await pool.run(held, { name: 'hold' });
  await t.throwsAsync(held.lock.acquireAsync(), { instanceOf: OwnerDiedError });
});

test('a pool that was started before the import fails with advice, and a pool that is not adopted has plain errors', async (t) => {
  const pool = base.inSeparateRuntime(() => new Piscina(ONE_THREAD));
  t.teardown(() => pool.destroy());
  await t.throwsAsync(pool.run(null, { name: 'fail' }), { message: 'Bad line 7' });
  await t.throwsAsync(adoptPool(pool).run({ object: new Lock(), method: 'isHeld' }), {
    instanceOf: IllegalStateError,
    message: /import 'escapement' there before you create the worker/,
  });
});

test('the entry point exports these and no more', async (t) => {
  t.deepEqual(
    Object.keys(await import('escapement/interop')).filter(
      (name) => !['default', 'module.exports'].includes(name),
    ),
    [
      'adoptPool',
      'poolTask',
      'registerTransferHandler',
      'toReadable',
      'toReadableStream',
      'toWritable',
      'toWritableStream',
    ],
  );
});

test('bad arguments are refused', (t) => {
  for (const pool of [undefined, {}, { run() {} }])
    t.throws(() => adoptPool(pool), { instanceOf: TypeError, message: /takes a piscina pool/ });
  t.throws(() => adoptPool({ run() {}, threads: [{ process }] }), { message: /pool of worker threads/ });
  t.throws(() => poolTask('name'), { instanceOf: TypeError, message: /must be a function/ });
});
