import {
  AbsoluteTime,
  AperiodicParameters,
  AsyncEventHandler,
  Clock,
  IllegalStateError,
  ManualClock,
  MemoryParameters,
  PeriodicParameters,
  RealtimeThread,
  RelativeTime,
  RTEventBuffer,
  RTInterrupted,
} from 'escapement';
import * as tasks from '../support/tasks/handlers.js';
import { blocked, handlerLog, on, start, test, until, words } from '../support/scheduler-harness.js';

/** Creates a thread with a period of 10 ms on a manual clock. Its jobs and its miss handler write to separate logs. */
function periodic(
  t,
  { costs = [], first = null, deadline = null, loop = tasks.periodicLoop, withMissHandler = true } = {},
) {
  const clock = new ManualClock();
  const [jobs, misses] = [handlerLog(clock), handlerLog(clock)];
  const release = new PeriodicParameters(
    first,
    on(clock, 10),
    null,
    deadline,
    null,
    withMissHandler ? misses.handler() : null,
  );
  const thread = new RealtimeThread(loop, { args: [jobs.log, clock, costs], release });
  t.teardown(() => thread.terminate());
  return { clock, release, thread, jobs: jobs.read, misses: misses.read };
}

test('a periodic thread is released at its start, and then once a period', async (t) => {
  for (const [first, expected] of [
    [null, [100, 110, 120]],
    [4, [104, 114, 124]],
    [new AbsoluteTime(117), [117]],
    [new AbsoluteTime(3), [100, 110, 120]],
  ]) {
    const { clock, thread, jobs, misses } = periodic(t, { first });
    await clock.advance(100);
    thread.start();
    await clock.advance(25);
    t.deepEqual([jobs(), misses()], [expected, []]);
    t.like(thread.getStats(), {
      releases: expected.length,
      completed: expected.length,
      lateness: { max: 0 },
    });
  }
});

for (const loop of [tasks.periodicLoop, tasks.periodicLoopAsync]) {
  const form = loop === tasks.periodicLoop ? 'blocking' : 'async';
  test(`${form}: each miss is reported as its deadline passes, and kept releases run back to back`, async (t) => {
    const { clock, thread, jobs, misses } = periodic(t, { costs: [8, 25, 1, 1], deadline: 8, loop });
    thread.start();
    await clock.advance(50);
    t.deepEqual(jobs(), [0, 10, 'missed', 35, 'missed', 36, 40, 50]);
    t.deepEqual(misses(), [18, 28]);
    t.like(thread.getStats(), {
      releases: 6,
      misses: 2,
      lateness: { max: 15 },
      responseTime: { min: 0, max: 25 },
    });
  });
}

test('misses are counted without a miss handler, even while the job runs', async (t) => {
  const { clock, thread } = periodic(t, { costs: [1e6], withMissHandler: false });
  thread.start();
  await clock.advance(10_005);
  t.like(thread.getStats(), { releases: 1001, completed: 0, misses: 1000 });
});

test("with 'skip', releases that came during a job are dropped", async (t) => {
  for (const target of ['release', 'thread']) {
    const fixture = periodic(t, { costs: [25, 10, 11] });
    fixture[target].setLatePolicy('skip');
    fixture.thread.start();
    await fixture.clock.advance(60);
    t.deepEqual(
      [fixture.jobs(), fixture.misses()],
      [
        [0, 'missed', 30, 40, 'missed', 60],
        [10, 50],
      ],
    );
    t.like(fixture.thread.getStats(), { releases: 4, misses: 2, dropped: 3 });
    t.throws(() => fixture[target].setLatePolicy('drop'), { instanceOf: TypeError });
  }
});

test('the miss handler runs while the job is still blocked', async (t) => {
  const [clock, gate, verdicts] = [new ManualClock(), new RTEventBuffer(), new RTEventBuffer()];
  const misses = handlerLog(clock);
  const release = new PeriodicParameters(null, on(clock, 10), null, 4);
  const thread = new RealtimeThread(tasks.periodicRelay, { args: [gate, verdicts], release }).start();
  await clock.advance(3);
  release.setDeadlineMissHandler(misses.handler());
  await clock.advance(1);
  t.deepEqual([misses.read(), verdicts.currentSize()], [[4], 0]);
  gate.postMany([1, 2]);
  await clock.advance(16);
  t.deepEqual([misses.read(), verdicts.fetchAll()], [[], [false, true]]);
  await thread.terminate();
  await clock.advance(100);
  t.deepEqual(misses.read(), []);
});

test('a descheduled thread gets no releases and no misses, and comes back in phase', async (t) => {
  const { clock, thread, jobs, misses } = periodic(t);
  thread.start();
  await clock.advance(12);
  thread.deschedulePeriodic();
  await clock.advance(41);
  thread.schedulePeriodic();
  thread.schedulePeriodic();
  await clock.advance(20);
  t.deepEqual([jobs(), misses()], [[0, 10, 60, 70], []]);
});

test('a setter reaches every thread that is bound, from any thread', async (t) => {
  const { clock, release, thread, jobs, misses } = periodic(t, { first: 100 });
  const other = periodic(t);
  const log = new RTEventBuffer();
  const second = new RealtimeThread(tasks.periodicLoop, { args: [log, clock], release: other.release });
  t.deepEqual([release.bindSchedulable(second), release.bindSchedulable(second)], [true, false]);
  t.false(other.release.unbindSchedulable(second));
  t.is(second.getReleaseParameters(), release);
  for (const each of [thread, second]) each.start();
  await clock.advance(1);
  release.setStart(5);
  await clock.advance(16);
  start(tasks.callMethod, release, 'setPeriod', 100).join();
  await clock.advance(50);
  release.setPeriod(4); // The next release would be in the past.
  await clock.advance(5);
  t.deepEqual([jobs(), log.fetchAll(), misses()], [[5, 15, 67, 71], [5, 15, 67, 71], []]);
  t.true(release.unbindSchedulable(second));
  t.throws(() => second.join(), { instanceOf: IllegalStateError, message: /periodic/ });
});

test('an interrupted wait can be resumed, for the same release', async (t) => {
  const { clock, thread, jobs } = periodic(t, { loop: tasks.periodicIgnoringInterrupts });
  thread.start();
  await clock.advance(12);
  await blocked(thread);
  thread.interrupt();
  await until(() => !thread.isInterrupted());
  await blocked(thread);
  await clock.advance(8);
  t.deepEqual(jobs(), [10, 'RTInterrupted', 20]);

  const waiting = periodic(t, { first: 5 }).thread.start();
  waiting.interrupt();
  t.throws(() => waiting.join(), { instanceOf: RTInterrupted });
});

test('on the real-time clock no release is early, and loading the task is not counted', (t) => {
  const clock = Clock.getRealtimeClock();
  const before = clock.getTime();
  const thread = new RealtimeThread(tasks.realPeriods, {
    args: [clock, 20],
    release: new PeriodicParameters(0.5),
  });
  const times = thread.start().join();
  t.true(times.every((time, n) => time.compareTo(before.add(0.5 * (n + 1))) > 0));
  t.like(thread.getStats(), { releases: 21, completed: 21 });
});

test('the main thread can be periodic too, and a non-periodic thread has no next period', async (t) => {
  const [self, clock] = [RealtimeThread.currentThread(), new ManualClock()];
  t.throws(() => RealtimeThread.waitForNextPeriod(), { instanceOf: IllegalStateError });
  self.setReleaseParameters(new PeriodicParameters(on(clock, 10)));
  t.teardown(() => self.setReleaseParameters(null));
  t.true(RealtimeThread.waitForNextPeriod());
  await t.throwsAsync(RealtimeThread.waitForNextPeriodAsync({ timeout: 1 }), { code: 'ERR_TIMEOUT' });
  t.deepEqual(await Promise.all([RealtimeThread.waitForNextPeriodAsync(), clock.advance(10)]), [
    true,
    undefined,
  ]);
  await clock.advance(15);
  t.false(RealtimeThread.waitForNextPeriod());
});

test('PeriodicParameters store their arguments, and refuse bad values', (t) => {
  const [overrun, miss] = [1, 2].map(() => AsyncEventHandler.local(() => {}));
  const release = new PeriodicParameters(new AbsoluteTime(9), new RelativeTime(10), 2, 8, overrun, miss);
  const values = (p) =>
    [p.getStart(), p.getPeriod(), p.getCost(), p.getDeadline()].map((time) => time.toMillis());
  t.deepEqual(values(new PeriodicParameters(10)), [0, 10, 0, 10]);
  t.deepEqual(values(new PeriodicParameters(3, 10)), [3, 10, 0, 10]);
  for (const bad of [0, -1, Infinity]) {
    t.throws(() => release.setPeriod(bad), { instanceOf: RangeError, message: /period/ });
    t.throws(() => release.setIfFeasible(bad, 1, 1), { instanceOf: RangeError });
    t.throws(() => new PeriodicParameters(bad), { instanceOf: RangeError });
  }
  t.throws(() => release.setCost(-1), { instanceOf: RangeError, message: /cost/ });
  t.throws(() => release.setIfFeasible(20, 1, 0), { instanceOf: RangeError, message: /deadline/ });
  t.throws(() => release.setIfFeasible(null, 1, 1), { instanceOf: TypeError });
  t.throws(() => release.setDeadlineMissHandler(() => {}), { instanceOf: TypeError });
  t.throws(() => release.setStart(new ManualClock().getTime()), { code: 'ERR_WRONG_CLOCK' });
  t.throws(() => new PeriodicParameters(new ManualClock().getTime(), on(new ManualClock(), 1)), {
    code: 'ERR_WRONG_CLOCK',
  });

  const copy = release.clone();
  release.setDeadline(null);
  release.setCostOverrunHandler(null);
  t.deepEqual(
    [values(release), values(copy)],
    [
      [9, 10, 2, 10],
      [9, 10, 2, 8],
    ],
  );
  t.true(copy.getStart() instanceof AbsoluteTime && copy instanceof PeriodicParameters);
  t.true(copy.getCostOverrunHandler() === overrun && copy.getDeadlineMissHandler() === miss);
  t.is(release.getCostOverrunHandler(), null);
});

test('a heap limit ends a thread that exceeds it, and is fixed once the thread has started', (t) => {
  const memory = new MemoryParameters({ maxHeapBytes: 24 * 2 ** 20 });
  const gate = new RTEventBuffer();
  const thread = new RealtimeThread(tasks.exhaustHeap, { args: [gate], memory }).start();
  t.throws(() => thread.setMemoryParameters(null), { instanceOf: IllegalStateError });
  t.is(thread.getMemoryParameters().getMaxHeapBytes(), 24 * 2 ** 20);
  gate.post(true);
  t.throws(() => thread.join(), { code: 'ERR_THREAD_DIED', message: /out of memory/ });
});

test('a thread that is not periodic has one job, whose missed deadline is reported while it runs', async (t) => {
  const flag = words();
  const onMiss = new AsyncEventHandler(tasks.count, { args: [flag] });
  await onMiss.ready();
  for (const runs of [1, 2, 3]) {
    Atomics.store(flag, 0, 0);
    const release = new AperiodicParameters(null, 5, null, onMiss);
    const thread = new RealtimeThread(tasks.spinUntilSet, { args: [flag], release }).start();
    await thread.joinAsync();
    t.like(thread.getStats(), { releases: 1, completed: 1, misses: 1 });
    t.is(onMiss.getStats().releases, runs);
  }
});

test('a change of period drops the releases that were kept, and counts them', async (t) => {
  const { clock, release, thread, jobs } = periodic(t, { costs: [45], deadline: 10, withMissHandler: false });
  thread.start();
  await clock.advance(42);
  t.like(thread.getStats(), { releases: 5, dropped: 0 });
  release.setPeriod(100);
  await clock.advance(58);
  t.deepEqual(jobs(), [0, 'missed', 100]);
  t.like(thread.getStats(), { releases: 6, dropped: 4 });
});

test('destroyed parameters cannot be used, and schedulables bound to them keep the values', (t) => {
  const release = new PeriodicParameters(7);
  const handler = AsyncEventHandler.local(() => {}, { release });
  t.throws(() => release.setIfFeasible(5), { instanceOf: TypeError });
  start(tasks.callMethod, release, 'destroy').join();
  for (const use of [
    () => release.getPeriod(),
    () => release.setCost(1),
    () => release.destroy(),
    () => handler.setReleaseParameters(release),
  ]) {
    t.throws(use, { instanceOf: IllegalStateError });
  }
  release[Symbol.dispose]();
  t.is(handler.getReleaseParameters().getPeriod().toMillis(), 7);
});
