import {
  BrokenBarrierError,
  CondVar,
  CyclicBarrier,
  IllegalStateError,
  Lock,
  OwnerDiedError,
  RealtimeThread,
  RTEventBuffer,
  RTInterrupted,
  TimeoutError,
} from 'escapement';
import { blocked, range, rejection, start, test, until } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';
import { awaitAndLog, awaitBarrierRounds } from '../support/tasks/sync-tasks.js';

function monitor() {
  const lock = new Lock();
  return { lock, condition: new CondVar(lock) };
}

test('a wait releases every hold, and reacquires them all however it ends', async (t) => {
  const targets = monitor();
  const { lock, condition } = targets;
  const waiter = startRemoteCaller(targets);
  t.throws(() => condition.await(), { instanceOf: IllegalStateError });
  await t.throwsAsync(condition.awaitAsync(), { instanceOf: IllegalStateError });
  t.throws(() => new CondVar({}), { instanceOf: TypeError });
  for (const hold of [1, 2]) t.is(await waiter.call('lock', 'acquire'), undefined, `hold ${hold}`);
  t.deepEqual(
    [await waiter.call('condition', 'timedwait', 0), await waiter.call('condition', 'timedwait', 1)],
    [false, false],
  );
  for (const [end, outcome] of [
    [() => condition.signal(), true],
    [() => waiter.thread.interrupt(), 'RTInterrupted'],
  ]) {
    await waiter.begin('condition', 'timedwait', 1e9);
    await lock.runAsync(async () => {
      end();
      await until(() => !waiter.thread.isInterrupted() && waiter.thread.getState() === 'blocked');
      t.false(waiter.hasReplied());
    });
    t.is(await waiter.reply(), outcome);
  }
  await waiter.call('lock', 'release');
  t.false(lock.attempt(0));
  await waiter.call('lock', 'release');
  t.true(lock.attempt(0));
});

test('signal wakes the most urgent waiter, and broadcast wakes the rest', async (t) => {
  const [{ lock, condition }, log] = [monitor(), new RTEventBuffer()];
  condition.signal(); // A signal with no waiter is not remembered.
  const threads = [];
  for (const [label, priority] of [
    ['a', 5],
    ['b', 9],
    ['c', 9],
    ['d', 5],
  ]) {
    threads.push(
      await blocked(
        new RealtimeThread(awaitAndLog, { args: [lock, condition, log, label], priority }).start(),
      ),
    );
  }
  for (const [label, i] of [
    ['b', 1],
    ['c', 2],
  ]) {
    lock.run(() => condition.signal());
    threads[i].join();
    t.deepEqual(log.fetchAll(), [label]);
  }
  condition.broadcast();
  for (const thread of threads) thread.join();
  t.deepEqual(log.fetchAll().sort(), ['a', 'd']);
});

test('an async wait lets other flows in, and takes no signal from a blocked thread', async (t) => {
  const [{ lock, condition }, log] = [monitor(), new RTEventBuffer()];
  const stop = new AbortController();
  const wait = (options) =>
    lock.runAsync(() =>
      lock.runAsync(() =>
        condition.awaitAsync(options).then(
          () => lock.isHeld(),
          (error) => [error, lock.isHeld()],
        ),
      ),
    );
  const [woken, aborted] = [wait(), wait({ signal: stop.signal })];
  const [timedOut, held] = await wait({ timeout: 1 });
  t.true(timedOut instanceof TimeoutError && held);
  stop.abort('enough');
  t.deepEqual(await aborted, ['enough', true]);
  const thread = await blocked(start(awaitAndLog, lock, condition, log, 'blocked'));
  condition.signal();
  thread.join();
  t.deepEqual([await woken, log.fetch(), lock.attempt(0)], [true, 'blocked', true]);
});

test("if the lock's owner dies meanwhile, a wait throws with the lock held, and the lock still needs recovery", async (t) => {
  const targets = monitor();
  const [waiter, owner] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  await waiter.call('lock', 'acquire');
  await waiter.begin('condition', 'await');
  await owner.call('lock', 'acquire');
  await owner.call('condition', 'signal');
  await owner.thread.terminate();
  t.deepEqual([await waiter.reply(), await waiter.call('lock', 'release')], ['OwnerDiedError', undefined]);
  t.throws(() => targets.lock.acquire(), { instanceOf: OwnerDiedError });
});

test('a signal is passed on if its waiter dies before reacquiring the lock', async (t) => {
  const targets = monitor();
  const waiters = [startRemoteCaller(targets), startRemoteCaller(targets)];
  for (const waiter of waiters) {
    await waiter.call('lock', 'acquire');
    await waiter.begin('condition', 'await');
  }
  targets.lock.acquire();
  targets.condition.signal();
  await blocked(waiters[0].thread);
  await waiters[0].thread.terminate();
  targets.lock.release();
  t.is(await waiters[1].reply(), undefined);
});

test('waiters get OwnerDiedError if the owner dies before it can signal', async (t) => {
  const targets = monitor();
  const { lock, condition } = targets;
  const [waiter, owner] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  await waiter.call('lock', 'acquire');
  await waiter.begin('condition', 'await');
  const own = rejection(lock.runAsync(() => condition.awaitAsync()));
  await owner.call('lock', 'acquire');
  await owner.thread.terminate();
  waiter.send('lock', 'release');
  t.deepEqual([await waiter.reply(), (await own).name], ['OwnerDiedError', 'OwnerDiedError']);
});

test('a barrier keeps its parties in step, round after round', (t) => {
  const [barrier, cells] = [new CyclicBarrier(3), new Int32Array(new SharedArrayBuffer(12))];
  const threads = [1, 2].map((party) => start(awaitBarrierRounds, barrier, cells, party, 500));
  const arrivalIndexes = [
    awaitBarrierRounds(barrier, cells, 0, 500),
    ...threads.map((thread) => thread.join()),
  ];
  t.true(
    range(500).every(
      (round) =>
        arrivalIndexes
          .map((each) => each[round])
          .sort()
          .join() === '0,1,2',
    ),
  );
  t.deepEqual([barrier.getParties(), barrier.getNumberWaiting(), new CyclicBarrier(1).await(0)], [3, 0, 0]);
  t.throws(() => new CyclicBarrier(0), { instanceOf: RangeError });
});

const PARTY_FAILURES = {
  'times out': (barrier, t) => t.throws(() => barrier.await(1), { instanceOf: TimeoutError }),
  'does not wait': (barrier, t) => t.throws(() => barrier.await(0), { instanceOf: TimeoutError }),
  async 'is aborted'(barrier, t) {
    const stop = new AbortController();
    const aborted = rejection(barrier.awaitAsync({ signal: stop.signal }));
    stop.abort('enough');
    t.is(await aborted, 'enough');
  },
  async 'is interrupted'(barrier, t) {
    const party = startRemoteCaller([barrier]);
    await party.begin(0, 'await');
    party.thread.interrupt();
    t.is(await party.reply(), 'RTInterrupted');
  },
  async dies(barrier) {
    const party = startRemoteCaller([barrier]);
    await party.begin(0, 'await');
    await party.thread.terminate();
  },
};

for (const [how, fail] of Object.entries(PARTY_FAILURES)) {
  test(`a barrier whose waiting party ${how} breaks for all, until it is reset`, async (t) => {
    const barrier = new CyclicBarrier(4);
    const other = startRemoteCaller([barrier]);
    await other.begin(0, 'await');
    const own = t.throwsAsync(barrier.awaitAsync(), { instanceOf: BrokenBarrierError });
    await fail(barrier, t);
    await own;
    t.deepEqual([await other.reply(), barrier.isBroken()], ['BrokenBarrierError', true]);
    t.throws(() => barrier.await(), { code: 'ERR_BARRIER_BROKEN' });
    barrier.reset();
    t.deepEqual(await Promise.all(range(4).map(() => barrier.awaitAsync())), [3, 2, 1, 0]);
  });
}

test('a barrier is broken by a lone dead party and by reset(), and not by a caller that never arrived', async (t) => {
  const barrier = new CyclicBarrier(2);
  RealtimeThread.currentThread().interrupt();
  t.throws(() => barrier.await(), { instanceOf: RTInterrupted });
  t.is(await rejection(barrier.awaitAsync({ signal: AbortSignal.abort('no') })), 'no');
  const waiting = t.throwsAsync(barrier.awaitAsync(), { instanceOf: BrokenBarrierError });
  barrier.reset();
  await waiting;
  t.false(barrier.isBroken());
  await PARTY_FAILURES.dies(barrier);
  t.throws(() => barrier.await(), { instanceOf: BrokenBarrierError });
});
