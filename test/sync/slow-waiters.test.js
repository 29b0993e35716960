// Waiters that are slow to act on what has happened to them.
import { CondVar, Lock, RealtimeThread, RTEventBuffer, Semaphore } from 'escapement';
import { blocked, range, start, test } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';
import {
  awaitAndStayAlive,
  stallAsLoanEnds,
  stallOnWaking,
  acquireAsyncThenBlock,
} from '../support/tasks/sync-tasks.js';

const urgent = (task, ...args) => new RealtimeThread(task, { args, priority: 13 }).start();

test("a CondVar's waiter detects an owner's death after another thread has taken the lock", async (t) => {
  const [lock, log] = [new Lock(), new RTEventBuffer()];
  const [condition, owner] = [new CondVar(lock), startRemoteCaller({ lock })];
  await blocked(start(awaitAndStayAlive, lock, condition, log));
  const mine = lock.runAsync(() => condition.awaitAsync());
  await lock.runAsync(() => {});
  await owner.call('lock', 'acquire');
  void owner.thread.terminate();
  t.is(log.fetch(), 'OwnerDiedError');
  await t.throwsAsync(mine, { name: 'OwnerDiedError' });
});

test('a waiter that has been interrupted is not part of a deadlock', async (t) => {
  const [a, b] = [new Lock(), new Lock()];
  const other = startRemoteCaller({ a, b });
  for (const round of range(50)) {
    b.acquire();
    await other.call('a', 'acquire');
    await other.begin('b', 'acquire');
    other.send('a', 'release');
    other.thread.interrupt();
    a.run(() => {});
    t.deepEqual([await other.reply(), await other.reply()], ['RTInterrupted', undefined], `round ${round}`);
    b.release();
  }
});

test('an inherited priority ends if the waiter dies while withdrawing it', async (t) => {
  const [lock, log] = [new Lock(), new RTEventBuffer()];
  const holder = startRemoteCaller({ lock }, { priority: 12 });
  await holder.call('lock', 'acquire');
  const lender = await blocked(urgent(stallAsLoanEnds, lock, log));
  t.is(await holder.own('urgency'), 13);
  lender.interrupt();
  await log.fetchAsync();
  await lender.terminate();
  t.is(await holder.own('urgency'), 12);
});

test('a release ends the priority inherited from an async waiter whose event loop is blocked', async (t) => {
  const lock = new Lock();
  const holder = startRemoteCaller({ lock }, { priority: 12 });
  await holder.call('lock', 'acquire');
  await blocked(urgent(acquireAsyncThenBlock, lock));
  t.false(lock.attempt(1));
  t.is(await holder.own('urgency'), 13);
  await holder.call('lock', 'release');
  t.is(await holder.own('urgency'), 12);
});

test('a waiter that never wakes loses its position in the queue', async (t) => {
  const semaphore = new Semaphore(0);
  const next = startRemoteCaller({ semaphore });
  await blocked(start(stallOnWaking, semaphore));
  await next.begin('semaphore', 'acquire');
  semaphore.release();
  semaphore.release();
  t.deepEqual([await next.reply(), semaphore.permits()], [undefined, 1]);
});

test('a timed wait does not give up early when the lock has already been recovered', async (t) => {
  const lock = new Lock();
  const targets = { lock, condition: new CondVar(lock) };
  const [waiter, owner] = [startRemoteCaller(targets), startRemoteCaller(targets)];
  await waiter.call('lock', 'acquire');
  await waiter.begin('condition', 'timedwait', 3.6e6);
  waiter.send('lock', 'release'); // It may get the lock back before the recovery begins.
  await owner.call('lock', 'acquire');
  void owner.thread.terminate();
  lock.recover(() => {});
  t.true([true, 'OwnerDiedError'].includes(await waiter.reply()));
});
