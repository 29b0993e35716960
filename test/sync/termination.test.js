// A thread is terminated at atomic steps of a call, while other threads wait. No waiter may wait for ever.
import { CondVar, CyclicBarrier, Lock, OwnerDiedError, RTEventBuffer, Semaphore } from 'escapement';
import { blocked, start, test, until } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';
import { runTrapped } from '../support/tasks/sync-tasks.js';
import { caught, makeTrap } from '../support/control/atomic-breakpoint.js';

/**
 * Calls `scenario` for every `stride`th atomic step of a call, until the call ends before that step. Each time, a new
 * thread makes the call at `go()`, and stops at that step.
 */
async function atEachStep(script, targets, stride, scenario) {
  let step = 0;
  for (let stopped = true; stopped; step += stride) {
    const [trap, ready, goSignal] = [makeTrap(step), new RTEventBuffer(), new RTEventBuffer()];
    const thread = start(runTrapped, script, targets, trap, ready, goSignal);
    await ready.fetchAsync();
    const go = () => goSignal.post(true);
    const kill = async () => ((stopped = await caught(trap)), thread.terminate());
    const isAsleepOrCaught = async () => {
      await until(
        () => goSignal.isEmpty() && (thread.getState() === 'blocked' || Atomics.load(trap.state, 0) !== 0),
      );
    };
    await scenario({ go, kill, isAsleepOrCaught });
  }
  return step;
}

/** The waiter must get the lock, or an OwnerDiedError. */
async function checkWaiterOutcome(t, waiter, lock, outcomes) {
  const outcome = await waiter.reply();
  outcomes.add(outcome);
  if (outcome === undefined) return waiter.call('sync', 'release');
  t.throws(() => lock.acquire(), { instanceOf: OwnerDiedError });
  lock.recover(() => {});
}

test('a Lock: in the middle of a release', async (t) => {
  const [sync, outcomes] = [new Lock(), new Set()];
  const waiter = startRemoteCaller({ sync });
  await atEachStep('release', { sync }, 2, async ({ go, kill }) => {
    await waiter.begin('sync', 'acquire');
    go();
    await kill();
    await checkWaiterOutcome(t, waiter, sync, outcomes);
  });
  t.deepEqual(outcomes, new Set(['OwnerDiedError', undefined]));
});

test('a Semaphore: in the middle of a release', async (t) => {
  const sync = new Semaphore(1);
  const waiter = startRemoteCaller({ sync });
  const steps = await atEachStep('release', { sync }, 2, async ({ go, kill }) => {
    await waiter.begin('sync', 'acquire');
    go();
    await kill();
    sync.release(); // This replaces a permit that was lost with the thread, or else adds a spare permit.
    await waiter.reply();
    if (sync.permits() === 0) await waiter.call('sync', 'release');
    t.is(sync.permits(), 1);
  });
  t.true(steps > 6);
});

test('a Lock: while it waits, and just after it was woken', async (t) => {
  const [sync, outcomes] = [new Lock(), new Set()];
  const waiter = startRemoteCaller({ sync });
  await atEachStep('acquire', { sync }, 11, async ({ go, kill, isAsleepOrCaught }) => {
    sync.acquire();
    go();
    await isAsleepOrCaught();
    await waiter.begin('sync', 'acquire');
    sync.release();
    await kill();
    await checkWaiterOutcome(t, waiter, sync, outcomes);
  });
  t.deepEqual(outcomes, new Set([undefined, 'OwnerDiedError']));
});

test('a CondVar: a signal goes to another waiter if its waiter dies', async (t) => {
  const lock = new Lock();
  const condition = new CondVar(lock);
  const other = startRemoteCaller({ lock, condition });
  const [trap, ready, goSignal] = [makeTrap(-1), new RTEventBuffer(), new RTEventBuffer()];
  for (const signalFirst of [true, false]) {
    const thread = start(runTrapped, 'sleepAfterWaking', { lock, condition }, trap, ready, goSignal);
    await ready.fetchAsync();
    goSignal.post(true);
    await ready.fetchAsync();
    await blocked(thread);
    await other.call('lock', 'acquire');
    await other.begin('condition', 'await');
    if (signalFirst) condition.signal();
    await thread.terminate();
    if (!signalFirst) condition.signal();
    t.deepEqual([await other.reply(), await other.call('lock', 'release')], [undefined, undefined]);
  }
});

test('a barrier: as the last party arrives', async (t) => {
  const [barrier, outcomes] = [new CyclicBarrier(3), new Set()];
  const parties = [startRemoteCaller({ barrier }), startRemoteCaller({ barrier })];
  await atEachStep('arrive', { barrier }, 7, async ({ go, kill }) => {
    for (const party of parties) await party.begin('barrier', 'await');
    go();
    await kill();
    // If the party died before it had arrived, this thread takes its place.
    if (barrier.getNumberWaiting() === 2) barrier.await();
    for (const party of parties) outcomes.add(await party.reply());
    barrier.reset();
  });
  t.deepEqual(outcomes, new Set([2, 1, 'BrokenBarrierError']));
});
