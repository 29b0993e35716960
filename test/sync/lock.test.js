import { setImmediate } from 'node:timers/promises';
import {
  AsyncEventHandler,
  attach,
  capabilities,
  CondVar,
  DeadlockError,
  IllegalStateError,
  LayeredSync,
  Lock,
  OwnerDiedError,
  RealtimeThread,
  RTEventBuffer,
  Semaphore,
  share,
} from 'escapement';
import { callMethod } from '../support/tasks/handlers.js';
import { blocked, range, rejection, start, test, until } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';
import {
  reacquireInLoopAsync,
  keepLock,
  NamedLock,
  acquireAndLog,
  acquireAndLogAsync,
  takeInOrder,
} from '../support/tasks/sync-tasks.js';

test('a Lock is re-entrant through any object that refers to it, and only its holder can release it', async (t) => {
  const lock = new Lock({ name: 'account' });
  const [alias, other] = [attach(share(lock)), startRemoteCaller([lock])];
  t.throws(() => lock.release(), {
    instanceOf: IllegalStateError,
    message: /lock "account". This thread does not hold it/,
  });
  lock.acquire();
  t.deepEqual(
    [alias.attempt(0), alias.run(() => lock.isHeld()), await other.call(0, 'release')],
    [true, true, 'IllegalStateError'],
  );
  lock.release();
  t.false(await other.call(0, 'attempt', 0));
  alias.release();
  t.deepEqual([lock.isHeld(), await other.call(0, 'attempt', 0)], [false, true]);
  t.is(start(callMethod, new NamedLock(), 'describe').join(), 'the account');
});

test('run and runAsync release the lock however the function ends', async (t) => {
  const lock = new Lock();
  const boom = () => {
    throw new RangeError('boom');
  };
  t.throws(() => lock.run(boom), { message: 'boom' });
  t.throws(() => lock.run(async () => {}), { instanceOf: TypeError, message: /runAsync/ });
  await t.throwsAsync(lock.runAsync(boom), { message: 'boom' });
  t.is(await lock.runAsync(async () => (await setImmediate(), lock.isHeld())), true);
  t.true(start(callMethod, lock, 'attempt', 0).join());
});

test('an async hold belongs to its flow: calls inside re-enter, and other flows wait', async (t) => {
  const [lock, log] = [new Lock(), []];
  let leaked;
  const flow = (name) =>
    lock.runAsync(async () => {
      log.push(`${name} in`);
      await setImmediate();
      await lock.runAsync(async () => lock.run(() => log.push(`${name} again`)));
      await lock.acquireAsync();
      lock.release();
      leaked ??= setImmediate().then(() => lock.isHeld());
      log.push(`${name} out`);
    });
  const flows = [flow('a'), flow('b')];
  await until(() => log.length > 0);
  t.deepEqual([lock.isHeld(), lock.attempt(0)], [false, false]);
  t.throws(() => lock.acquire(), { instanceOf: DeadlockError, message: /another async flow/ });
  t.throws(() => lock.release(), { instanceOf: IllegalStateError, message: /Another async flow/ });
  await Promise.all(flows);
  t.deepEqual([log, await leaked], [['a in', 'a again', 'a out', 'b in', 'b again', 'b out'], false]);

  await lock.acquireAsync();
  await t.throwsAsync(lock.acquireAsync({ timeout: 1 }), { code: 'ERR_TIMEOUT' });
  t.throws(() => lock.acquire(), { instanceOf: DeadlockError });
  lock.release();
  t.true(lock.attempt(0));
});

test("after its owner's death, acquiring throws until a recovery has succeeded", async (t) => {
  const lock = new Lock({ name: 'account' });
  const [owner, ...waiters] = range(3).map(() => startRemoteCaller([lock]));
  await owner.call(0, 'acquire');
  await owner.call(0, 'acquire');
  for (const waiter of waiters) await waiter.begin(0, 'acquire');
  const pending = t.throwsAsync(lock.acquireAsync(), {
    instanceOf: OwnerDiedError,
    message: /"account".*recover/,
  });
  await owner.thread.terminate();
  t.deepEqual([await waiters[0].reply(), await waiters[1].reply()], ['OwnerDiedError', 'OwnerDiedError']);
  await pending;

  t.throws(() => lock.recover(() => JSON.parse('{')), { instanceOf: SyntaxError });
  await t.throwsAsync(
    lock.recoverAsync(async () => JSON.parse('{')),
    { instanceOf: SyntaxError },
  );
  for (const call of [() => lock.acquire(), () => lock.attempt(0), () => lock.run(() => {})])
    t.throws(call, { code: 'ERR_OWNER_DIED' });
  const recovered = lock.recoverAsync(
    async () => (await waiters[0].begin(0, 'acquire'), lock.run(() => 'repaired')),
  );
  t.deepEqual(
    [await recovered, await waiters[0].reply(), await waiters[0].call(0, 'release')],
    ['repaired', undefined, undefined],
  );

  start(callMethod, lock, 'acquire').join(); // A thread that ends while it holds the lock counts as a dead owner.
  t.throws(() => lock.acquire(), { instanceOf: OwnerDiedError });
  t.deepEqual(
    [lock.recover(() => lock.isHeld()), lock.recover(() => 'again'), await waiters[1].call(0, 'attempt', 0)],
    [true, 'again', true],
  );
});

test('an acquire that would close a cycle throws, and names the cycle', async (t) => {
  const locks = ['A', 'B', 'C'].map((name) => new Lock({ name }));
  const threads = ['one', 'two', 'three'].map((name) => startRemoteCaller(locks, { name }));
  for (const [i, thread] of threads.entries()) await thread.call(i, 'acquire');
  await threads[0].begin(1, 'acquire');
  await threads[1].begin(2, 'acquire');
  t.false(await threads[2].call(0, 'attempt', 1));
  t.is(await threads[2].call(0, 'acquire'), 'DeadlockError');
  t.regex(
    threads[2].last.message,
    /thread "three" waits for lock "A", which is held by thread "one", which waits for lock "B", which is held by thread "two", which waits for lock "C", which is held by thread "three"\./,
  );
  await threads[2].call(2, 'release');
  t.is(await threads[1].reply(), undefined);
});

test('a cycle is found after the lock has changed owner, and not through a timed wait', async (t) => {
  const locks = [new Lock(), new Lock()];
  const [first, second] = [startRemoteCaller(locks), startRemoteCaller(locks)];
  locks[0].acquire();
  await second.call(1, 'acquire');
  await first.begin(0, 'acquire');
  await second.begin(0, 'acquire');
  locks[0].release();
  await first.reply();
  t.is(await first.call(1, 'acquire'), 'DeadlockError');

  second.thread.interrupt();
  await second.reply();
  await second.begin(0, 'attempt', 1e9);
  await first.begin(1, 'acquire');
  second.thread.interrupt();
  t.deepEqual(
    [await second.reply(), await second.call(1, 'release'), await first.reply()],
    ['RTInterrupted', undefined, undefined],
  );
});

test('a thread that is reacquiring its holds is not the deadlock victim if another thread can be', async (t) => {
  const [outer, inner] = [new Lock(), new Lock()];
  const targets = { outer, inner, condition: new CondVar(inner) };
  const [sleeper, other] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  for (const name of ['outer', 'inner']) await sleeper.call(name, 'acquire');
  await sleeper.begin('condition', 'await');
  await other.call('inner', 'acquire');
  await other.begin('outer', 'acquire');
  targets.condition.signal();
  t.is(await other.reply(), 'DeadlockError');
  await other.call('inner', 'release');
  t.deepEqual([await sleeper.reply(), await sleeper.call('inner', 'isHeld')], [undefined, true]);
});

test('threads that take locks in order, or back off, never get a DeadlockError', async (t) => {
  const locks = range(4).map(() => new Lock());
  const threads = range(4).map((seed) => start(takeInOrder, locks, 20_000, seed));
  await t.notThrowsAsync(Promise.all(threads.map((thread) => thread.joinAsync())));
});

test("a holder has its most urgent waiter's priority, through a chain, for as long as that waiter waits", async (t) => {
  const locks = [new Lock(), new Lock()];
  const [low, middle, high, other] = [2, 5, 12, 8].map((priority) => startRemoteCaller(locks, { priority }));
  const { priorityInheritance } = capabilities();
  const nice = () => (priorityInheritance ? low.own('nice') : 0);
  await low.call(0, 'acquire');
  const ownNice = await nice();
  await middle.call(1, 'acquire');
  await middle.begin(0, 'acquire');
  t.is(await low.own('urgency'), 5);
  await high.begin(1, 'acquire');
  t.deepEqual(
    [await low.own('urgency'), low.thread.getPriority(), (await nice()) < ownNice],
    [12, 2, priorityInheritance],
  );
  high.thread.setPriority(13);
  t.is(await low.own('urgency'), 13);
  high.thread.interrupt();
  await high.reply();
  t.is(await low.own('urgency'), 5);

  await other.begin(0, 'acquire');
  await high.begin(1, 'acquire');
  await low.call(0, 'release');
  await middle.reply(); // Its inherited priority puts it ahead of `other`.
  t.deepEqual([await low.own('urgency'), await nice(), other.hasReplied()], [2, ownNice, false]);
  await high.thread.terminate();
  await until(() => other.thread.getState() === 'blocked');
  t.is(await middle.own('urgency'), 8);
});

test('an inherited priority ends when the waiter dies, and is inherited from an async waiter too', async (t) => {
  const lock = new Lock();
  const [low, high] = [2, 12].map((priority) => startRemoteCaller([lock], { priority }));
  await low.call(0, 'acquire');
  await high.begin(0, 'acquire');
  await high.thread.terminate();
  t.is(await low.own('urgency'), 2);

  const stop = new AbortController();
  const aborted = rejection(lock.acquireAsync({ signal: stop.signal }));
  t.is(await low.own('urgency'), 14);
  stop.abort();
  await aborted;
  t.is(await low.own('urgency'), 2);
});

test('a pooled handler that ends a run holding a lock counts as a dead owner', async (t) => {
  const [lock, log] = [new Lock(), new RTEventBuffer()];
  const handler = new AsyncEventHandler(keepLock, { args: [lock, log] });
  handler.getScheduler().fireSchedulable(handler);
  t.true(await log.fetchAsync());
  t.throws(() => lock.acquire(), { instanceOf: OwnerDiedError });
  t.true(lock.recover(() => true) && lock.attempt(0));
});

test('a LayeredSync whose release is refused releases neither layer', (t) => {
  const permits = new Semaphore(1);
  t.throws(() => new LayeredSync(new Lock(), permits).release(), { instanceOf: IllegalStateError });
  t.throws(() => permits.acquire(2), { instanceOf: TypeError });
  t.is(permits.permits(), 1);
});

for (const make of [() => new Lock(), () => new Semaphore(1)]) {
  const { name } = make().constructor;

  test(`${name}: async waiters go ahead of less urgent ones`, async (t) => {
    const [sync, log] = [make(), new RTEventBuffer()];
    const waiter = (task, priority) =>
      new RealtimeThread(task, { args: [sync, log, priority], priority }).start();
    sync.acquire();
    const threads = [waiter(acquireAndLogAsync, 3), await blocked(waiter(acquireAndLog, 2))];
    log.fetch();
    threads.push(waiter(acquireAndLogAsync, 14));
    log.fetch();
    const startMs = performance.now();
    sync.release();
    const [first, tookMs] = [log.fetch(), performance.now() - startMs];
    t.true(first === 14 || tookMs >= 20, `${first} went first`); // The others wait only 20 ms for an async waiter.
    for (const thread of threads) thread.join();
  });

  test(`${name}: a loop of async acquires does not starve a blocked waiter of equal priority`, async (t) => {
    const [sync, cells] = [make(), new Int32Array(new SharedArrayBuffer(8))];
    const looper = start(reacquireInLoopAsync, sync, cells);
    const passedOver = [];
    while (passedOver.length < 21) {
      const acquisitions = Atomics.load(cells, 0);
      await until(() => Atomics.load(cells, 0) > acquisitions);
      sync.acquire();
      passedOver.push(Atomics.load(cells, 0) - acquisitions);
      sync.release();
    }
    t.true(
      passedOver.filter((acquisitions) => acquisitions > 10).length <= 10,
      `passed over ${passedOver} times`,
    );
    Atomics.store(cells, 1, 1);
    looper.join();
  });
}
