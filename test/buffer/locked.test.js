import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import {
  BufferClosedError,
  DeadlockError,
  Lock,
  OwnerDiedError,
  RTEventBuffer,
  select,
  selectAsync,
  Semaphore,
  TimeoutError,
} from 'escapement';
import { memory, sync } from '../../dist/internals.js';
import { callMethod } from '../support/tasks/handlers.js';
import { range, rejection, start, test, until } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';
import { countBoth, moveItems } from '../support/tasks/sync-tasks.js';

function deferred() {
  let resolve;
  return { promise: new Promise((open) => (resolve = open)), resolve };
}

function pair(size = 2) {
  const lock = new Lock();
  return { lock, a: new RTEventBuffer(size, lock), b: new RTEventBuffer(size, { lock }) };
}

test('an item that is moved under the lock is never seen in both buffers, or in neither', async (t) => {
  const [{ lock, a, b }, stop] = [pair(3), new Int32Array(new SharedArrayBuffer(4))];
  a.postMany([1, 2, 3]);
  const counter = start(countBoth, lock, a, b, stop);
  const movers = [start(moveItems, lock, a, b, 2000), start(moveItems, lock, b, a, 2500)];
  for (let i = 0; i < 500; i++) {
    await lock.runAsync(async () => {
      const item = await a.fetchAsync();
      if (i % 50 === 0) await setImmediate();
      await b.postAsync(item);
    });
  }
  for (const mover of movers) await mover.joinAsync();
  Atomics.store(stop, 0, 1);
  t.deepEqual([counter.join(), a.fetchAll().sort(), b.fetchAll()], [new Set([3]), [1, 2, 3], []]);
});

test('every operation waits for the lock', async (t) => {
  const targets = pair(8);
  const { lock, a } = targets;
  const other = startRemoteCaller(targets);
  const calls = [
    ['post', 1],
    ['offer', 2],
    ['postMany', [3, 4]],
    ['currentSize'],
    ['isFull'],
    ['isEmpty'],
    ['awaitNotEmpty', 0],
    ['tryFetch'],
    ['fetch'],
    ['fetchMany', 1],
    ['fetchAll'],
    ['flush'],
    ['close'],
  ];
  const results = [];
  for (const call of calls) {
    lock.acquire();
    await other.begin('a', ...call);
    lock.release();
    results.push(await other.reply());
  }
  t.deepEqual(results, [null, true, undefined, 4, false, false, true, 1, 2, [3], [4], undefined, undefined]);
  t.true(a.isClosed());
});

test('a timed, interrupted or async call can give up while it waits for the lock', async (t) => {
  const targets = pair();
  const { a } = targets;
  const [holder, other] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  a.post('item');
  await holder.call('lock', 'acquire');
  t.deepEqual([a.tryFetch(1), a.offer('more', 1), select([a], 1)], [null, false, null]);
  await t.throwsAsync(a.fetchAsync({ timeout: 2 }), { instanceOf: TimeoutError, message: /after 2 ms/ });
  await other.begin('a', 'fetch');
  other.thread.interrupt();
  t.is(await other.reply(), 'RTInterrupted');
  const pending = [a.postAsync(1), a.fetchAsync(), a.postAsync(2), a.fetchAsync(), a.fetchAsync()];
  await holder.call('lock', 'release');
  t.deepEqual(await Promise.all(pending), [undefined, 'item', undefined, 1, 2]);
});

test('a call that waits gives up all its holds, and gets them back however it ends', async (t) => {
  const targets = { ...pair(1), plain: new RTEventBuffer() };
  const { lock, a, plain } = targets;
  const other = startRemoteCaller(targets);
  for (const hold of range(3)) t.is(await other.call('lock', 'acquire'), undefined, `hold ${hold}`);
  const cases = [
    [['a', 'fetch'], () => a.post('one'), 'one'],
    [[null, 'select', 'b', 'a', 'plain'], () => a.post('two'), 'two'],
    [[null, 'select', 'b', 'a', 'plain'], () => plain.post('three'), 'three'],
    [['a', 'awaitFull'], () => a.post('four'), true],
    [['a', 'post', 'five'], () => a.fetch(), null],
    [['b', 'fetch'], () => other.thread.interrupt(), 'RTInterrupted'],
    [['a', 'post', 'six'], () => a.close(), 'BufferClosedError'],
  ];
  for (const [call, end, outcome] of cases) {
    await other.begin(...call);
    lock.run(end);
    t.deepEqual([await other.reply(), lock.attempt(0)], [outcome, false]);
  }
  t.is(await other.call('b', 'tryFetch', 1), null);
  for (const hold of range(3)) {
    t.false(lock.attempt(0));
    t.is(await other.call('lock', 'release'), undefined, `hold ${hold}`);
  }
  t.deepEqual([...a], ['five']);
});

test('an async call inside runAsync gives up its holds while it waits, so other flows can run', async (t) => {
  const { lock, a, b } = pair();
  const stop = new AbortController();
  const inside = (call) =>
    lock.runAsync(async () => [await call().catch((error) => error.name ?? error), lock.isHeld()]);
  const calls = [
    inside(() => a.fetchAsync()),
    inside(() => selectAsync([b]).then(({ item }) => item)),
    inside(() => b.awaitFullAsync({ signal: stop.signal })),
  ];
  t.deepEqual(await inside(() => a.fetchAsync({ timeout: 1 })), ['TimeoutError', true]);
  stop.abort('enough');
  await lock.runAsync(() => (a.post('first'), b.post('second')));
  t.deepEqual(await Promise.all(calls), [
    ['first', true],
    ['second', true],
    ['enough', true],
  ]);

  let unawaited;
  await lock.runAsync(() => void (unawaited = a.fetchAsync()));
  await a.postAsync('third');
  t.deepEqual([await unawaited, start(callMethod, lock, 'attempt', 0).join()], ['third', true]);
});

test("another flow's hold stops a blocking call with an error, and is not given up for an async one", async (t) => {
  const { lock, a } = pair();
  const { promise, resolve } = deferred();
  const holder = lock.runAsync(() => promise);
  t.throws(() => a.post(1), { instanceOf: DeadlockError });
  t.throws(() => a.currentSize(), { instanceOf: DeadlockError });
  await t.throwsAsync(a.postAsync(1, { timeout: 1 }), { instanceOf: TimeoutError });
  resolve();
  await holder;
  t.is(a.currentSize(), 0);
});

for (const acquire of ['acquire', 'acquireAsync']) {
  test(`a hold from ${acquire} can use the buffers, and an async call that waits keeps it`, async (t) => {
    const targets = pair(50_000);
    const [{ lock, a, b }, other] = [targets, startRemoteCaller(targets)];
    const earlier = a.fetchAsync();
    await lock[acquire]();
    await a.postManyAsync(range(40_000));
    b.post(await a.fetchAsync());
    t.deepEqual([b.fetch(), a.currentSize()], [0, 39_999]);
    const waiting = b.fetchAsync();
    const warning = acquire === 'acquire' && once(process, 'warning');
    t.false(await other.call('lock', 'attempt', 0));
    if (warning) t.is((await warning)[0].code, 'ESCAPEMENT_LOCK_KEPT');
    lock.release();
    await other.call('b', 'post', 'late');
    t.deepEqual([await earlier, await waiting], [1, 'late']);
  });
}

test('a flow can have several calls waiting at once, and they keep their order', async (t) => {
  const targets = pair(1);
  const [{ lock, a, b }, other] = [targets, startRemoteCaller(targets)];
  const all = (calls) => lock.runAsync(async () => [...(await Promise.all(calls())), lock.isHeld()]);
  const fetched = all(() => [a.fetchAsync(), b.fetchAsync(), a.fetchAsync()]);
  for (const [name, item] of Object.entries({ a: 1, b: 2 })) {
    await other.call(name, 'post', item);
    await other.call(name, 'awaitEmpty');
  }
  await other.call('a', 'post', 3);
  t.deepEqual(await fetched, [1, 2, 3, true]);

  const posted = all(() => range(4).map((item) => a.postAsync(item)));
  for (const item of range(4)) t.is(await other.call('a', 'fetch'), item);
  t.true((await posted).at(-1));
});

test('a flow keeps the lock through calls that need not wait', async (t) => {
  const { lock, a, b } = pair(50_000);
  b.close();
  const mover = lock.runAsync(async () => {
    await rejection(b.postAsync(1));
    await rejection(a.fetchAsync({ timeout: 0 }));
    await a.postManyAsync(range(40_000));
  });
  t.is(await lock.runAsync(() => a.currentSize()), 40_000);
  await mover;
});

test('waiters get items most urgent first', async (t) => {
  const targets = pair();
  const waiters = [3, 4, 5, 11, 12].map((priority) => startRemoteCaller(targets, { priority }));
  for (const waiter of waiters) await waiter.begin('a', 'fetch');
  targets.a.post('item');
  await until(() => waiters.some((waiter) => waiter.hasReplied()));
  t.true(waiters.findIndex((waiter) => waiter.hasReplied()) >= 3); // A post wakes two.
});

function twoLocks() {
  const [first, second] = [new Lock(), new Lock()];
  return { first, second, a: new RTEventBuffer(2, first), b: new RTEventBuffer(2, second) };
}

test('reacquiring locks does not deadlock with a thread that takes them in order', async (t) => {
  const targets = twoLocks();
  const { first, second, a, b } = targets;
  const [sleeper, other] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  const postInOrder = async (asleep) => {
    await other.call('first', 'acquire');
    await other.call('a', 'post', 'item');
    await asleep();
    t.is(await other.call('second', 'acquire'), undefined);
    for (const name of ['second', 'first']) await other.call(name, 'release');
  };
  const flow = first.runAsync(() => second.runAsync(() => selectAsync([b, a])));
  await postInOrder(setImmediate);
  t.is((await flow).item, 'item');

  for (const name of ['first', 'second']) await sleeper.call(name, 'acquire');
  await sleeper.begin(null, 'select', 'b', 'a');
  await postInOrder(() => until(() => sleeper.thread.getState() === 'blocked'));
  t.deepEqual([await sleeper.reply(), first.attempt(0), second.attempt(0)], ['item', false, false]);
});

test('a select on two locks reports a dead owner, and gets every hold back', async (t) => {
  const targets = twoLocks();
  const [{ first, second, a, b }, owner] = [targets, startRemoteCaller(targets)];
  const outcome = async () => [(await rejection(selectAsync([a, b]))).name, first.isHeld(), second.isHeld()];
  const flow = first.runAsync(() => second.runAsync(outcome));
  await owner.call('first', 'acquire');
  await owner.thread.terminate();
  t.deepEqual(await flow, ['OwnerDiedError', true, true]);
  t.deepEqual(await second.runAsync(outcome), ['OwnerDiedError', false, true]);
});

test("a select gets both locks although its own thread's async calls are first in the queue for them", async (t) => {
  const targets = twoLocks();
  const [{ first, second, a, b }, holder] = [targets, startRemoteCaller(targets, { priority: 1 })];
  a.post('item');
  for (const name of ['first', 'second']) await holder.call(name, 'acquire');
  const flows = [first, second].map((lock) => lock.runAsync(() => {}));
  for (const name of ['first', 'second']) holder.send(name, 'release');
  t.is(select([a, b]).item, 'item');
  await Promise.all(flows);
});

test('an async call that waits neither spins nor stays first in the queue', async (t) => {
  const targets = twoLocks();
  const [{ first, second, a, b }, holder] = [targets, startRemoteCaller(targets, { priority: 1 })];
  const doorbellCount = () =>
    Atomics.load(memory.control, memory.slotAt(memory.slotOf(memory.selfId())) + memory.SlotWord.DOORBELL);
  await holder.call('second', 'acquire');
  const selected = selectAsync([a, b]);
  await setImmediate();
  const before = doorbellCount();
  for (const turn of range(20)) await setImmediate(turn);
  t.is(doorbellCount(), before);
  await holder.call('second', 'release');
  await holder.own('urgency');
  t.true([first, second].every((lock) => sync.lockStateOf(lock).tryQuickly() && (lock.release(), true)));
  b.post('item');
  t.is((await selected).item, 'item');
});

test('the death of a holder is reported to every caller, and the buffer can still be closed', async (t) => {
  const targets = pair();
  const { lock, a, b } = targets;
  const [holder, other] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  await other.begin('b', 'fetch');
  const pending = rejection(b.fetchAsync());
  await holder.call('lock', 'acquire');
  await holder.call('a', 'post', 'half moved');
  await holder.thread.terminate();
  t.true((await other.reply()) === 'OwnerDiedError' && (await pending) instanceof OwnerDiedError);
  t.throws(() => a.tryFetch(), { instanceOf: OwnerDiedError });
  a.close();
  lock.recover(() => b.post(a.fetch()));
  t.is(b.fetch(), 'half moved');
  t.throws(() => a.fetch(), { instanceOf: BufferClosedError });
});

test('a subclass has the lock, and what is not a Lock is refused', (t) => {
  class Open extends RTEventBuffer {
    getLock = () => this.lock;
  }
  const lock = new Lock();
  t.true(new Open(1, lock).getLock() === lock && new Open(1, null).getLock() === null);
  for (const bad of [new Semaphore(1), { lock: new Semaphore(1) }]) {
    t.throws(() => new RTEventBuffer(1, bad), { instanceOf: TypeError, message: /must be a Lock/ });
  }
});
