import {
  AperiodicParameters,
  AsyncEventHandler,
  Clock,
  configure,
  EDFScheduler,
  IllegalStateError,
  ManualClock,
  OneShotTimer,
  PeriodicParameters,
  PeriodicTimer,
  pipeline,
  PriorityParameters,
  PriorityScheduler,
  RealtimeThread,
  RTEventBuffer,
  Scheduler,
  shutdown,
} from 'escapement';
import { RateMonotonicScheduler } from '../../build/examples/own-policy/rate-monotonic.js';
import { scheduler as layer } from '../../dist/internals.js';
import { callMethod, count, noteSecondRun, relay } from '../support/tasks/handlers.js';
import {
  blocked,
  completed,
  eventFor,
  fire,
  pauseWatchdog,
  handlerLog,
  occupyLane,
  on,
  range,
  start,
  test,
  until,
  words,
} from '../support/scheduler-harness.js';

let configured;

/** The default is one lane, with no preemption. */
async function reconfigure(changes = {}) {
  const settings = { lanes: 1, preempt: false, osPriority: 'auto', ...changes };
  if (JSON.stringify(settings) === configured) return;
  await shutdown({ timeout: 0 });
  configure(settings);
  configured = JSON.stringify(settings);
}

/** Runs `action` while the only lane is occupied, and returns the order in which the handlers then ran. */
async function orderOf(book, expectedCount, action, occupantOptions) {
  const { open } = await occupyLane(occupantOptions);
  const resumeWatchdog = await pauseWatchdog();
  await action();
  const early = book.read();
  await open();
  const rest = await book.take(expectedCount - early.length);
  resumeWatchdog();
  return [...early.map((label) => `${label} early`), ...rest];
}

for (const osPriority of ['auto', 'off']) {
  test(`${osPriority}: waiting handlers start most urgent first, and in FIFO order among equal priorities`, async (t) => {
    await reconfigure({ osPriority });
    const book = handlerLog();
    const priorities = [14, 2, 14, 9, 1, 2, 14, 13];
    const handlers = priorities.map((priority, i) => book.handler(i, { priority }));
    const fires = range(60).map((n) => (n * n + (n >> 2)) % 8);
    const order = await orderOf(book, 60, () => fires.forEach((i) => fire(handlers[i])), { priority: 5 });
    t.deepEqual(
      order,
      fires.toSorted((a, b) => priorities[b] - priorities[a]),
    );
  });
}

test('one fire, or timers due at one instant, release their handlers most urgent first', async (t) => {
  await reconfigure();
  const [book, clock] = [handlerLog(), new ManualClock()];
  const handlers = [3, 40, 20, 30].map((priority) => book.handler(priority, { priority }));
  await Promise.all(handlers.map((handler) => handler.ready()));
  const event = eventFor(...handlers);
  t.teardown(await pauseWatchdog());
  for (const _ of range(20)) {
    event.fire();
    t.deepEqual(await book.take(4), [40, 30, 20, 3], `round ${_}`);
    for (const handler of handlers) new OneShotTimer(1, clock, handler).start();
    await clock.advance(1);
    t.deepEqual(book.read(), [40, 30, 20, 3]);
  }
});

test('a change of priority reaches fires that are waiting, in every handler that shares the parameters', async (t) => {
  await reconfigure();
  const [book, shared] = [handlerLog(), new PriorityParameters(5)];
  const [a, b, c, d] = [shared, shared, 10, 20].map((priority, i) => book.handler('abcd'[i], { priority }));
  const order = await orderOf(book, 4, () => {
    for (const handler of [a, b, c, d]) fire(handler);
    start(callMethod, shared, 'setPriority', 30).join();
    d.setPriority(1);
  });
  t.deepEqual(order, ['a', 'b', 'c', 'd']);
  t.deepEqual([a.getPriority(), a.getSchedulingParameters() === shared], [30, true]);
  t.throws(() => shared.setPriority(41), { instanceOf: RangeError });
  c.getSchedulingParameters().setPriority(11);
  a.setPriority(2);
  t.deepEqual(
    [a, b, c].map((handler) => handler.getPriority()),
    [2, 30, 11],
  );
});

test('EDF starts the earliest absolute deadline first, whatever the priorities', async (t) => {
  await reconfigure();
  const [book, clock, scheduler] = [handlerLog(), new ManualClock(), EDFScheduler.instance()];
  const HOUR = 3_600_000;
  const make = (label, deadline, priority) =>
    book.handler(label, {
      scheduler,
      priority,
      release: deadline && new AperiodicParameters(null, deadline),
    });
  const [none, far, near, soon] = [
    make('none', null, 40),
    make('far', 3 * HOUR, 30),
    make('near', 2 * HOUR, 1),
    make('soon', HOUR, 2),
  ];
  const order = await orderOf(book, 5, () => {
    for (const handler of [none, far, near, soon, far]) fire(handler);
    t.true(scheduler.computeExecutionEligibility(soon) > scheduler.computeExecutionEligibility(near));
    far.getReleaseParameters().setDeadline(1.5 * HOUR);
  });
  t.deepEqual(order, ['soon', 'far', 'far', 'near', 'none']);
  t.deepEqual(
    [none, far].map((handler) => scheduler.validateSchedulingParameters(handler)),
    [false, true],
  );

  // Each handler is released twice, and its first job sleeps until 8 ms. The second releases are 6 ms apart, so the
  // handler with the longer relative deadline has the earlier absolute deadline.
  const [old, young] = [10, 5].map((deadline) => {
    const release = new AperiodicParameters(null, on(clock, deadline));
    return new AsyncEventHandler(noteSecondRun, {
      args: [book.log, deadline, clock, words()],
      scheduler,
      release,
    });
  });
  fire(old, 2);
  fire(young);
  await clock.advance(6);
  fire(young);
  const { open } = await occupyLane();
  const advanced = clock.advance(2);
  await until(() => [old, young].every((handler) => handler.getStats().completed === 1));
  await open();
  await advanced;
  t.deepEqual(book.read(), [10, 5]);
});

test('EDF refuses threads, and the default scheduler is what new schedulables get', async (t) => {
  const [edf, fixed] = [EDFScheduler.instance(), PriorityScheduler.instance()];
  t.deepEqual(
    [Scheduler.getDefaultScheduler() === fixed, fixed.getPolicyName(), edf.getPolicyName()],
    [true, 'Fixed Priority', 'EDF'],
  );
  t.true(fixed.getMaxPriority() - fixed.getMinPriority() >= 27);
  const buffer = new RTEventBuffer();
  const thread = new RealtimeThread(count, { args: [words()], closes: [buffer] });
  t.deepEqual(
    [thread.getPriority(), fixed.computeExecutionEligibility(thread)],
    [fixed.getNormPriority(), 14],
  );
  t.throws(() => thread.setScheduler(edf), { instanceOf: TypeError, message: /cannot take a thread/ });
  Scheduler.setDefaultScheduler(edf);
  t.teardown(() => Scheduler.setDefaultScheduler(fixed));
  Scheduler.setDefaultScheduler(null);
  t.is(new AsyncEventHandler(count).getScheduler(), edf);
  t.throws(() => new RealtimeThread(count, { closes: [buffer] }), { message: /cannot take a thread/ });
  t.deepEqual(
    await pipeline([' a'])
      .map(callMethod, { args: ['trim'], workers: 1 })
      .toArray(),
    ['a'],
  );
  fixed.fireSchedulable(thread);
  thread.join();
  t.true(buffer.isClosed() && thread.getScheduler() === fixed);
});

test('a custom scheduler orders its handlers, and is notified of changes from any thread', async (t) => {
  await reconfigure();
  const [book, scheduler] = [handlerLog(), new RateMonotonicScheduler()];
  const make = (period) => book.handler(period, { scheduler, release: new PeriodicParameters(period * 1e5) });
  const handlers = [30, 10, 20, 40].map(make);
  const order = await orderOf(book, 4, async () => {
    start(callMethod, eventFor(...handlers), 'fire').join();
    handlers[0].getReleaseParameters().setPeriod(5e5);
    const asked = [];
    scheduler.computeExecutionEligibility = (handler) => {
      asked.push(handler);
      return RateMonotonicScheduler.prototype.computeExecutionEligibility.call(scheduler, handler);
    };
    start(callMethod, handlers[3].getReleaseParameters(), 'setPeriod', 7e5).join();
    await until(() => asked.includes(handlers[3]));
  });
  t.deepEqual(order, [30, 40, 10, 20]);
  delete scheduler.computeExecutionEligibility;
  t.is(handlers[0].getScheduler(), scheduler);
  t.throws(() => book.handler(0, { scheduler }), { message: /lacks the parameters that Rate Monotonic/ });
  t.throws(() => start(callMethod, scheduler, 'isFeasible').join(), {
    instanceOf: IllegalStateError,
    message: /shareable/,
  });
});

test('a custom scheduler that refuses or fails changes nothing, and loses no fire', async (t) => {
  const [book, scheduler, release] = [
    handlerLog(),
    new RateMonotonicScheduler(),
    new PeriodicParameters(1e6),
  ];
  const [own, plain] = [book.handler('own', { scheduler, release }), book.handler('plain')];
  const event = eventFor(own, plain);
  t.throws(() => own.setReleaseParameters(null), { message: /lacks the parameters/ });
  scheduler.computeExecutionEligibility = () => NaN;
  t.throws(() => own.setPriority(20), { instanceOf: TypeError, message: /must return a number/ });
  t.throws(() => scheduler.setIfFeasible(plain, release), { message: /must return a number/ });
  t.true(own.getReleaseParameters() === release && own.getPriority() === 14);
  t.true(plain.getReleaseParameters() === null && plain.getScheduler() !== scheduler);

  const [{ write }, printed] = [process.stderr, []];
  process.stderr.write = (text) => printed.push(text);
  event.fire();
  process.stderr.write = write;
  t.deepEqual((await book.take(2)).sort(), ['own', 'plain']);
  t.regex(printed.join(), /keeps its previous eligibility:\nTypeError/);
});

test('a subclass of the PriorityScheduler keeps its priorities, and has a set and an instance of its own', async (t) => {
  await reconfigure();
  class Lenient extends PriorityScheduler {
    isFeasible = () => true;
  }
  const [book, scheduler] = [handlerLog(), Lenient.instance()];
  const [own, plain] = [
    book.handler('own', { scheduler, priority: 22 }),
    book.handler('plain', { priority: 20 }),
  ];
  t.deepEqual(await orderOf(book, 2, () => [plain, own].forEach((handler) => fire(handler))), [
    'own',
    'plain',
  ]);
  t.true(scheduler instanceof Lenient && own.getScheduler() === Lenient.instance());
  t.true(own.setIfFeasible(new PeriodicParameters(null, 1, 5)) && PriorityScheduler.instance().isFeasible());
});

for (const osPriority of ['auto', 'off']) {
  test(`${osPriority}: only a handler more urgent than every running handler starts on a spare lane`, async (t) => {
    await reconfigure({ lanes: 2, preempt: true, osPriority });
    const book = handlerLog();
    const running = [await occupyLane({ priority: 2 }), await occupyLane({ priority: 10 })];
    const waiting = [10, 5].map((priority) => fire(book.handler(priority, { priority })));
    for (const priority of [11, 14]) {
      fire(book.handler(priority, { priority }));
      t.deepEqual(await book.take(1), [priority]);
    }
    t.deepEqual(
      waiting.map((handler) => handler.getPendingFireCount()),
      [1, 1],
    );
    await running[1].open();
    t.deepEqual(await book.take(2), [10, 5]);
    await running[0].open();
  });
}

test('threads that wait for a buffer are woken most urgent first', async (t) => {
  const [gate, passed] = [new RTEventBuffer(), [1, 2, 3, 4].map(() => new RTEventBuffer())];
  const threads = [];
  for (const [i, priority] of [5, 5, 5, 20].entries()) {
    threads.push(await blocked(new RealtimeThread(relay, { args: [gate, passed[i]], priority }).start()));
  }
  threads[2].setPriority(30);
  await blocked(threads[2]);
  gate.post('item'); // A post wakes two waiters.
  await until(() => passed.some((buffer) => !buffer.isEmpty()));
  t.true(passed[0].isEmpty() && passed[1].isEmpty());
});

test('real-time timers that fall due together release the most urgent first', async (t) => {
  await reconfigure({ osPriority: 'off' });
  const [book, clock] = [handlerLog(), Clock.getRealtimeClock()];
  const handlers = [20, 22].map((priority) => book.handler(priority, { priority }));
  await Promise.all(handlers.map((handler) => handler.ready()));
  t.teardown(await pauseWatchdog());
  // A time in the past means now, so two timers share an instant only if both were started before that instant.
  for (let runs = 1, shared = 0, leadMs = 5; shared < 20; runs++) {
    const due = clock.getTime().add(leadMs);
    for (const handler of handlers) new OneShotTimer(due, handler).unref().start();
    const inTime = clock.getTime().compareTo(due) < 0;
    const order = await book.take(2);
    if (inTime) t.deepEqual(order, [22, 20], `instant ${shared++}`);
    else leadMs *= 2;
    await Promise.all(handlers.map((handler) => completed(handler, runs)));
  }
});

test('a lane waits for a periodic timer itself, unless the timer is due together with another', async (t) => {
  await reconfigure({ osPriority: 'off', preempt: true });
  const { schedulables, SchedWord } = layer;
  const laneTimedPriorities = () =>
    range(schedulables.top() + 1)
      .filter((schedulable) => schedulable > 0 && schedulables.load(schedulable, SchedWord.TIMER) !== 0)
      .map((schedulable) => schedulables.load(schedulable, SchedWord.PRIORITY));
  const clock = Clock.getRealtimeClock();
  const handlers = [18, 20, 22].map(
    (priority) => new AsyncEventHandler(count, { args: [words(), 0], priority }),
  );
  let timers = [];
  const destroyAll = () => timers.forEach((timer) => timer.destroy());
  t.teardown(destroyAll);
  for (let leadMs = 5, inTime = false; !inTime; leadMs *= 2) {
    destroyAll();
    const due = clock.getTime().add(leadMs);
    timers = handlers.map((handler, i) => new PeriodicTimer(due.add(i === 0 ? 2 : 0), 5, handler).start());
    inTime = clock.getTime().compareTo(due) < 0;
  }
  await Promise.all(handlers.map((handler) => completed(handler, handler.getStats().releases + 1)));
  await until(() => laneTimedPriorities().length < 2);
  t.deepEqual(laneTimedPriorities(), [18]);
});

test('fires that a shutdown has dropped do not stop other handlers from getting a lane', async (t) => {
  await reconfigure();
  const book = handlerLog();
  const { resumeWatchdog } = await occupyLane({ priority: 40 });
  fire(book.handler('dropped', { priority: 39 }));
  resumeWatchdog();
  await shutdown({ timeout: 0 });
  fire(book.handler('later'));
  t.deepEqual(await book.take(1), ['later']);
});
