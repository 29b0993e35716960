import { EventEmitter } from 'node:events';
import {
  AperiodicParameters,
  ArrivalTimeQueueOverflowException,
  AsyncEventHandler,
  BoundAsyncEventHandler,
  capabilities,
  ManualClock,
  MITViolationException,
  PeriodicParameters,
  PeriodicTimer,
  ProcessingGroupParameters,
  RealtimeThread,
  registerHappening,
  SporadicParameters,
  task,
} from 'escapement';
import * as tasks from '../support/tasks/handlers.js';
import {
  blocked,
  completed,
  eventFor,
  fire,
  handlerLog,
  on,
  range,
  test,
  until,
  words,
} from '../support/scheduler-harness.js';

const testWithCostEnforcement = capabilities().costEnforcement ? test : test.skip;

/**
 * Creates a handler whose nth run takes `costs[n]` ms on a manual clock. `makeRelease` gets a function that makes a
 * duration on that clock, and a miss handler.
 */
function simulatedHandler(makeRelease, costs = [], Kind = AsyncEventHandler) {
  const clock = new ManualClock();
  const { log, handler: loggingHandler, read } = handlerLog(clock);
  const release = makeRelease((ms) => on(clock, ms), loggingHandler('miss'));
  const handler = new Kind(tasks.simulateWork, { args: [log, clock, costs, words()], release });
  return { clock, release, handler, read };
}

for (const Kind of [AsyncEventHandler, BoundAsyncEventHandler]) {
  test(`${Kind.name}: each release has its own deadline, whether it is running or waiting`, async (t) => {
    const { clock, handler, read } = simulatedHandler(
      (ms, miss) => new AperiodicParameters(null, ms(5), null, miss),
      [5, 7, 1],
      Kind,
    );
    fire(handler);
    await clock.advance(4);
    fire(handler);
    await clock.advance(2);
    fire(handler);
    await clock.advance(20);
    t.deepEqual(read(), ['start 0', 'start 5', 'miss 9', 'miss 11', 'start 12']);
    t.like(handler.getStats(), {
      completed: 3,
      misses: 2,
      lateness: { min: 0, max: 6 },
      responseTime: { min: 5, max: 8 },
    });
  });
}

test('every release of a long backlog is counted as a miss once', async (t) => {
  const { clock, handler, release } = simulatedHandler((ms) => new AperiodicParameters(null, ms(5)), [100]);
  let missCount = 0;
  release.setDeadlineMissHandler(AsyncEventHandler.local(() => missCount++));
  fire(handler, 600);
  await clock.advance(3);
  fire(handler, 100);
  await clock.advance(2);
  t.is(missCount, 600);
  range(10).forEach(() => handler.getAndDecrementPendingFireCount());
  await clock.advance(100);
  t.is(missCount, 700);
  t.like(handler.getStats(), { releases: 700, completed: 690, misses: 700 });
});

test('on the real-time clock a miss is reported while the job runs', async (t) => {
  const flag = words();
  const onMiss = new AsyncEventHandler(tasks.count, { args: [flag], priority: 15 });
  const release = new AperiodicParameters(null, 2, null, onMiss);
  const handler = new AsyncEventHandler(tasks.spinUntilSet, { args: [flag], release });
  await completed(fire(handler), 1);
  t.deepEqual([handler.getStats().misses, onMiss.getStats().releases], [1, 1]);
});

for (const policy of ['save', 'ignore', 'replace', 'except']) {
  const [runs, dropped] = policy === 'save' ? [6, 0] : [3, 3];
  test(`a full queue: '${policy}'`, async (t) => {
    const { clock, handler, release } = simulatedHandler(
      (ms) => new AperiodicParameters(null, ms(1000)),
      [10],
    );
    release.setInitialArrivalTimeQueueLength(2);
    release.setArrivalTimeQueueOverflowBehavior(policy);
    const other = AsyncEventHandler.local(() => {});
    const event = eventFor(handler, other);
    for (const n of range(6)) {
      if (policy === 'except' && n > 2)
        t.throws(() => event.fire(), { instanceOf: ArrivalTimeQueueOverflowException });
      else event.fire();
      await clock.advance(1);
    }
    await clock.advance(10);
    t.like(handler.getStats(), { releases: runs, completed: runs, dropped });
    // The last job ended at 10 ms. Its release arrived at 5 ms, or at 2 ms if the later fires were dropped.
    t.is(handler.getStats().responseTime.min, policy === 'save' || policy === 'replace' ? 5 : 8);
    t.deepEqual([other.getStats().releases, release.getArrivalTimeQueueOverflowBehavior()], [6, policy]);
  });
}

test("an early fire with 'save' is delayed, and keeps its deadline", async (t) => {
  const { clock, handler, read } = simulatedHandler(
    (ms, miss) => new SporadicParameters(ms(10), null, 15, null, miss),
  );
  fire(handler, 3);
  await clock.advance(25);
  fire(handler);
  await clock.advance(30);
  fire(handler);
  await clock.advance(0);
  t.deepEqual(read(), ['start 0', 'start 10', 'miss 15', 'start 20', 'start 30', 'start 55']);
});

for (const policy of ['ignore', 'replace', 'except']) {
  test(`an early fire: '${policy}'`, async (t) => {
    const { clock, handler, release, read } = simulatedHandler(
      (ms, miss) => new SporadicParameters(ms(10), null, 5, null, miss),
      [7],
    );
    release.setMitViolationBehavior(policy);
    fire(handler);
    await clock.advance(3);
    if (policy === 'except') t.throws(() => fire(handler), { instanceOf: MITViolationException });
    else fire(handler);
    await clock.advance(10);
    fire(handler);
    await clock.advance(0);
    t.deepEqual(read(), ['start 0', ...(policy === 'replace' ? [] : ['miss 5']), 'start 13']);
    t.like(handler.getStats(), { releases: 2, dropped: 1 });
  });
}

test("from a timer or a happening, 'except' acts as 'ignore'", async (t) => {
  const { clock, handler, release, read } = simulatedHandler((ms) => new SporadicParameters(ms(10)));
  release.setMitViolationBehavior('except');
  const [timer, emitter] = [new PeriodicTimer(null, 4, clock, handler).start(), new EventEmitter()];
  t.teardown(registerHappening('tick', emitter, 'tick'));
  timer.bindTo('tick');
  await clock.advance(25);
  emitter.emit('tick');
  t.deepEqual([read(), handler.getStats().dropped], [['start 0', 'start 12', 'start 24'], 5]);
});

test('a shorter minimum inter-arrival time starts a delayed fire at once, and bad settings change nothing', async (t) => {
  const { clock, handler, release, read } = simulatedHandler((ms) => new SporadicParameters(ms(100)));
  fire(handler, 2);
  await clock.advance(5);
  t.throws(() => release.setMinimumInterarrival(0), { instanceOf: RangeError });
  t.throws(() => release.setMitViolationBehavior('SAVE'), { instanceOf: TypeError });
  t.throws(() => release.setInitialArrivalTimeQueueLength(0), { instanceOf: RangeError });
  t.throws(() => new SporadicParameters(), { instanceOf: TypeError });
  t.throws(() => handler.setReleaseParameters(new SporadicParameters(1)), { code: 'ERR_WRONG_CLOCK' });
  t.deepEqual(
    [release.getMinimumInterarrival().toMillis(), release.getMitViolationBehavior()],
    [100, 'save'],
  );
  release.setMinimumInterarrival(2);
  await clock.advance(0);
  t.deepEqual(read(), ['start 0', 'start 5']);
});

testWithCostEnforcement(
  'exceeding the cost releases the overrun handler once for a job, while it runs',
  async (t) => {
    const flag = words();
    const onOverrun = AsyncEventHandler.local(() => Atomics.store(flag, 0, 1));
    const handler = new AsyncEventHandler(tasks.spinUntilSet, {
      args: [flag],
      release: new AperiodicParameters(2, null, onOverrun),
    });
    for (const runs of [1, 2]) {
      Atomics.store(flag, 0, 0);
      await completed(fire(handler), runs);
      t.deepEqual([handler.getStats().overruns, onOverrun.getStats().releases], [runs, runs]);
    }
    t.true(handler.getStats().cost.min > 2);
  },
);

testWithCostEnforcement(
  'cost is CPU time: a short overrun is caught, sleep is free, and 0 is no limit',
  async (t) => {
    const cases = [
      [tasks.burnCpu, [0.5], 0.2, 1],
      [tasks.burnCpu, [3], 0, 0],
      [tasks.sleepFor, [120], 60, 0],
    ];
    for (const [task, args, cost, overruns] of cases) {
      const handler = new AsyncEventHandler(task, { args, release: new AperiodicParameters(cost) });
      await completed(fire(handler), 1);
      t.like(handler.getStats(), { overruns, cost: { count: 1 } });
    }
  },
);

testWithCostEnforcement("loading a handler's module is not part of its cost", async (t) => {
  const release = new AperiodicParameters(
    100,
    1e9,
    null,
    AsyncEventHandler.local(() => {}),
  );
  const handler = new AsyncEventHandler(task.from(new URL('./fixtures/slow-to-load.js', import.meta.url)), {
    release,
  });
  fire(handler);
  await until(() => handler.getPendingFireCount() === 0);
  release.setDeadline(2e9); // This makes the scheduler worker check the handler again.
  await completed(handler, 1);
  t.is(handler.getStats().overruns, 0);
});

testWithCostEnforcement(
  'a periodic thread that overruns blocks at its checkpoint until its next period',
  async (t) => {
    const [clock, cells] = [new ManualClock(), words(2)];
    const onOverrun = AsyncEventHandler.local(() => {});
    const release = new PeriodicParameters(null, on(clock, 10), 2, null, onOverrun);
    const thread = new RealtimeThread(tasks.loopAtCheckpoints, { args: [cells], release }).start();
    await clock.advance(0);
    const iterations = cells[0];
    await clock.advance(9);
    t.deepEqual([cells[0], (await blocked(thread)).getStats().overruns], [iterations, 1]);
    await clock.advance(1);
    t.true(cells[0] > iterations);
    Atomics.store(cells, 1, 1);
    release.setCost(0);
    await thread.joinAsync();
    t.deepEqual([thread.getStats().overruns, onOverrun.getStats().releases], [1, 1]);
  },
);

testWithCostEnforcement(
  'a group is one budget: once it is used up its members wait for its next period',
  async (t) => {
    const [clock, cells] = [new ManualClock(), words(2)];
    const book = handlerLog(clock);
    const group = new ProcessingGroupParameters(
      null,
      on(clock, 100),
      30,
      50,
      book.handler('overrun'),
      book.handler('miss'),
    );
    const [member, burner] = [
      book.handler('member', { group }),
      new AsyncEventHandler(tasks.burnCpu, { args: [16], group }),
    ];
    await completed(fire(burner), 1);
    await completed(fire(member), 1);
    await completed(fire(burner), 2);
    t.deepEqual(await book.take(2), ['member 0', 'overrun 0']);
    fire(member);
    group.setCost(29); // What has been used stays used.
    await clock.advance(99);
    t.deepEqual([book.read(), member.getPendingFireCount()], [[], 1]);
    await clock.advance(1);
    t.deepEqual(book.read(), ['member 100']);

    const thread = await blocked(
      new RealtimeThread(tasks.loopAtCheckpoints, { args: [cells], group }).start(),
    );
    t.deepEqual(await book.take(1), ['overrun 100']);
    const iterations = cells[0];
    await clock.advance(99);
    t.deepEqual([book.read(), cells[0]], [['miss 150'], iterations]);
    Atomics.store(cells, 1, 1);
    await clock.advance(1);
    await thread.joinAsync();
    t.is(thread.getProcessingGroupParameters(), group);
  },
);

test('percentiles are close to the true ones, and CPU time is sampled where no cost is set', async (t) => {
  const costs = range(100).map((n) => 1 + ((n * 37) % 100));
  const { clock, handler } = simulatedHandler((ms) => new AperiodicParameters(null, ms(1000)), costs);
  t.deepEqual(handler.getStats().lateness, { count: 0, min: 0, p50: 0, p90: 0, p99: 0, max: 0 });
  new PeriodicTimer(null, 200, clock, handler).start();
  await clock.advance(19_999);
  const { responseTime, cost, lateness } = handler.getStats();
  t.like(responseTime, { count: 100, min: 1, max: 100 });
  for (const share of [50, 90, 99]) t.true(Math.abs(responseTime[`p${share}`] - share) < share / 20);
  t.deepEqual(lateness, { count: 100, min: 0, p50: 0, p90: 0, p99: 0, max: 0 });
  t.true(!capabilities().cpuTime || (cost.count >= 1 && cost.count <= 7));
});
