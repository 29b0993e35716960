import fc from 'fast-check';
import {
  AbsoluteTime,
  AperiodicParameters,
  AsyncEvent,
  AsyncEventHandler,
  Clock,
  CpuClock,
  IllegalStateError,
  ManualClock,
  OneShotTimer,
  PeriodicParameters,
  PeriodicTimer,
  RealtimeThread,
  RelativeTime,
  RTEventBuffer,
  shutdown,
  Timer,
} from 'escapement';
import { scheduler } from '../../dist/internals.js';
import {
  advanceClock,
  callMethod,
  callOnRequest,
  count,
  fireEvent,
  raceSleeps,
  readStats,
  relay,
} from '../support/tasks/handlers.js';
import {
  completed,
  eventFor,
  handlerLog,
  on,
  spinOnLane,
  start,
  test,
  until,
  words,
} from '../support/scheduler-harness.js';

function clockAndLog(startMs = 0) {
  const clock = new ManualClock(startMs);
  return { clock, ...handlerLog(clock) };
}

const dueMs = (timer) => timer.getFireTime().toMillis();

test('a one-shot does nothing until it is started, fires once, and can be started again', async (t) => {
  const { clock, handler, read } = clockAndLog();
  const timer = new OneShotTimer(10, clock, handler());
  t.true(timer instanceof Timer && timer instanceof AsyncEvent && timer.getClock() === clock);
  await clock.advance(25);
  t.deepEqual([timer.isRunning(), timer.stop(), dueMs(timer), read()], [false, false, 35, []]);
  timer.start();
  t.throws(() => timer.start(), { instanceOf: IllegalStateError });
  await clock.advance(new RelativeTime(9, 999_999));
  t.deepEqual([timer.isRunning(), dueMs(timer), read()], [true, 35, []]);
  await clock.advance(new AbsoluteTime(100));
  t.deepEqual([timer.isRunning(), timer.stop(), read()], [false, false, [35]]);
  timer.start();
  await clock.advance(10);
  t.deepEqual(read(), [110]);
});

for (const [enabledAt, fires] of [
  [40, [42]],
  [43, []],
]) {
  test(`due at 42, disabled at 30 and enabled at ${enabledAt}, it fires at [${fires}]`, async (t) => {
    const { clock, handler, read } = clockAndLog();
    const timer = new OneShotTimer(new AbsoluteTime(42), clock, handler()).start();
    await clock.advance(30);
    timer.disable();
    t.deepEqual([timer.isRunning(), timer.stop(), dueMs(timer)], [false, false, 42]);
    await clock.advance(enabledAt - 30);
    timer.enable();
    t.is(timer.isRunning(), fires.length > 0);
    await clock.advance(100);
    t.deepEqual(read(), fires);
  });
}

test('a periodic timer fires at its start and at each interval, and keeps its phase while disabled', async (t) => {
  const { clock, handler, read } = clockAndLog(100);
  const timer = new PeriodicTimer(3, 10, clock, handler()).start();
  await clock.advance(25);
  timer.disable();
  await clock.advance(30);
  t.is(dueMs(timer), 163);
  timer.enable();
  await clock.advance(20);
  t.deepEqual([timer.stop(), timer.stop()], [true, false]);
  await clock.advance(50);
  t.deepEqual(read(), [103, 113, 123, 163, 173]);
});

test('a start that is null or in the past means now', async (t) => {
  for (const first of [null, -5, new AbsoluteTime(3)]) {
    const { clock, handler, read } = clockAndLog(100);
    new PeriodicTimer(first, 10, clock, handler()).start();
    await clock.advance(10);
    t.deepEqual(read(), [100, 110]);
  }
});

test('an interval that is not a whole number of microseconds does not drift, however large the time is', async (t) => {
  const clock = new ManualClock(new AbsoluteTime(1.7e12, 1));
  const timer = new PeriodicTimer(null, new RelativeTime(0, 333_333), clock).start();
  timer.disable();
  await clock.advance(new RelativeTime(0, 333_333n * 10n ** 11n));
  t.is(timer.getFireTime().toNanos(), 17n * 10n ** 17n + 1n + 333_333n * (10n ** 11n + 1n));
});

test('reschedule moves the next fire, and setInterval moves the later fires', async (t) => {
  const { clock, handler, read } = clockAndLog();
  const timer = new PeriodicTimer(50, 10, clock, handler());
  timer.reschedule(5);
  await clock.advance(100);
  timer.start();
  await clock.advance(7);
  timer.reschedule(null);
  t.is(dueMs(timer), 115);
  timer.reschedule(1);
  await clock.advance(12);
  timer.setInterval(3);
  await clock.advance(15);
  timer.reschedule(new AbsoluteTime(200));
  await clock.advance(70);
  t.deepEqual(read(), [105, 108, 118, 128, 131, 134, 200, 203]);
  t.true(timer.getInterval().equals(new RelativeTime(3)));
});

test('random calls on timers agree with a model', async (t) => {
  const steps = fc.array(
    fc.tuple(
      fc.constantFrom('start', 'stop', 'enable', 'disable', 'reschedule', 'advance', 'advance'),
      fc.nat(1),
      fc.nat(12),
    ),
    { maxLength: 30, size: 'max' },
  );
  const agrees = fc.asyncProperty(steps, async (script) => {
    const { clock, handler, read } = clockAndLog();
    const timers = [new OneShotTimer(5, clock, handler('0')), new PeriodicTimer(2, 4, clock, handler('1'))];
    const models = [
      { delay: 5, interval: null },
      { delay: 2, interval: 4 },
    ];
    let now = 0;
    for (const [call, which, ms] of script) {
      const [timer, model] = [timers[which], models[which]];
      const running = Boolean(model.started && model.enabled);
      if (call === 'start' && model.started) t.throws(() => timer.start(), { instanceOf: IllegalStateError });
      else if (call === 'start')
        Object.assign(model, { started: !!timer.start(), enabled: true, due: now + model.delay });
      if (call === 'stop') t.is(timer.stop(), running);
      if (call === 'stop' && running) model.started = false;
      if (call === 'enable' || call === 'disable') model.enabled = (timer[call](), call === 'enable');
      if (call === 'reschedule') Object.assign(model, { delay: ms, due: now + ms }, timer.reschedule(ms));
      const step = call === 'advance' ? ms : 0;
      await clock.advance(step);
      now += step;
      const expected = [];
      models.forEach((each, label) => {
        for (; each.started && each.due <= now; each.due += each.interval) {
          if (each.enabled) expected.push(`${label} ${each.due}`);
          each.started = each.interval !== null;
        }
        t.is(timers[label].isRunning(), Boolean(each.started && each.enabled));
        if (each.started) t.is(dueMs(timers[label]), each.due);
      });
      t.deepEqual(read().sort(), expected.sort());
    }
  });
  await fc.assert(agrees, { seed: 42, numRuns: 40 });
});

test('a timer is controlled from another thread, and the call has taken effect when it returns', async (t) => {
  const { clock, handler, read } = clockAndLog();
  const [timer, commands, replies] = [
    new PeriodicTimer(5, 5, clock, handler()),
    new RTEventBuffer(),
    new RTEventBuffer(),
  ];
  start(callOnRequest, commands, replies, timer);
  const call = (...command) => (commands.post(command), replies.fetch()[0]);
  t.deepEqual([call('start'), timer.isRunning(), call('isRunning')], [false, true, true]);
  await clock.advance(5);
  call('reschedule', new RelativeTime(1));
  await clock.advance(1);
  t.deepEqual([call('disable'), timer.isRunning(), call('stop')], [false, false, false]);
  t.deepEqual([call('enable'), call('stop'), timer.isRunning(), read()], [false, true, false, [5, 6]]);
  call('destroy');
  t.throws(() => timer.start(), { instanceOf: IllegalStateError });
  commands.close();
});

test('any use after destroy() throws, and never reaches a timer that reuses the index', async (t) => {
  const { clock, handler, read } = clockAndLog();
  const [own, others] = [handler('old'), handler('new')];
  const old = new PeriodicTimer(1, 1, clock, own).start();
  const tableSize = scheduler.events.top();
  old.destroy();
  const fresh = new OneShotTimer(5, clock, others).start();
  t.is(scheduler.events.top(), tableSize);
  const calls =
    'start stop destroy enable disable isRunning getFireTime getClock getInterval fire createReleaseParameters unref ref';
  for (const name of calls.split(' ')) t.throws(() => old[name](), { instanceOf: IllegalStateError }, name);
  for (const name of ['addHandler', 'removeHandler', 'setHandler', 'handledBy']) {
    for (const argument of [others, null])
      t.throws(() => old[name](argument), { instanceOf: IllegalStateError }, name);
  }
  for (const name of ['reschedule', 'setInterval'])
    t.throws(() => old[name](1), { instanceOf: IllegalStateError });
  t.throws(() => old.bindTo('SIGUSR2'), { instanceOf: IllegalStateError });
  t.throws(() => start(callMethod, old, 'stop').join(), { instanceOf: IllegalStateError });
  old[Symbol.dispose]();
  t.true(fresh.isRunning());
  await clock.advance(10);
  t.deepEqual(read(), ['new 5']);
});

test('bad times are refused, and change nothing', (t) => {
  const [clock, other] = [new ManualClock(), new ManualClock()];
  for (const interval of [0, -1, 1e-9, Infinity, new RelativeTime(0)]) {
    t.throws(() => new PeriodicTimer(null, interval), { instanceOf: RangeError });
  }
  for (const interval of [null, NaN, '5', new AbsoluteTime(5)]) {
    t.throws(() => new PeriodicTimer(null, interval), { instanceOf: TypeError });
  }
  for (const args of [[NaN], ['5'], [new Date()], [5, {}, null], [5, () => {}], [5, clock, 'handler']]) {
    t.throws(() => new OneShotTimer(...args), { instanceOf: TypeError });
  }
  t.throws(() => new OneShotTimer(1e13), { instanceOf: RangeError, message: /2262/ });
  const timer = new PeriodicTimer(5, 7, clock).start();
  for (const bad of [
    () => new OneShotTimer(other.getTime(), clock),
    () => new OneShotTimer(clock.getTime()),
    () => new PeriodicTimer(null, on(other, 1), clock),
    () => timer.reschedule(Clock.getRealtimeClock().getTime()),
    () => timer.setInterval(on(other, 1)),
  ]) {
    t.throws(bad, { instanceOf: TypeError, code: 'ERR_WRONG_CLOCK' });
  }
  t.throws(() => timer.setInterval(0), { instanceOf: RangeError });
  t.deepEqual([dueMs(timer), timer.getInterval().toMillis(), timer.isRunning()], [5, 7, true]);
});

test('createReleaseParameters describes when the timer fires', (t) => {
  const clock = new ManualClock();
  const release = new PeriodicTimer(new AbsoluteTime(3), 10, clock).createReleaseParameters();
  t.true(release instanceof PeriodicParameters && release.getPeriod().getClock() === clock);
  t.true(release.getStart().equals(new AbsoluteTime(3)) && release.getPeriod().equals(new RelativeTime(10)));
  t.true(new OneShotTimer(1).createReleaseParameters() instanceof AperiodicParameters);
});

test('advance fires everything due in order, and waits for the work that handlers trigger', async (t) => {
  const { clock, handler, read } = clockAndLog();
  const chained = new OneShotTimer(1, clock, handler('chained'));
  const [gate, passed] = [new RTEventBuffer(), new RTEventBuffer()];
  new OneShotTimer(9, clock, handler('last')).start();
  new OneShotTimer(2, clock, new AsyncEventHandler(callMethod, { args: [chained, 'start'] })).start();
  new OneShotTimer(
    4,
    clock,
    new AsyncEventHandler(fireEvent, { args: [eventFor(handler('fired'))] }),
  ).start();
  new OneShotTimer(6, clock, new AsyncEventHandler(relay, { args: [gate, passed] })).start();
  const advances = [clock.advance(7), clock.advance(3)];
  await until(() => clock.getTime().toMillis() === 6);
  await t.throwsAsync(clock.advance(0, { timeout: 30 }), { code: 'ERR_TIMEOUT' });
  t.deepEqual([clock.getTime().toMillis(), read()], [6, ['chained 3', 'fired 4']]);
  gate.post(true);
  await Promise.all(advances);
  t.deepEqual([clock.getTime().toMillis(), read(), passed.currentSize()], [10, ['last 9'], 1]);
});

test('a manual clock goes only forwards, and not from its own handlers', async (t) => {
  const { clock, log, read } = clockAndLog(5);
  for (const time of [-1, new AbsoluteTime(4), new RelativeTime(0, -1), Infinity]) {
    await t.throwsAsync(clock.advance(time), { instanceOf: RangeError });
  }
  for (const time of [NaN, '1', new ManualClock().getTime()])
    await t.throwsAsync(clock.advance(time), { instanceOf: TypeError });
  t.throws(() => new ManualClock(-1), { instanceOf: RangeError });
  new OneShotTimer(1, clock, new AsyncEventHandler(advanceClock, { args: [log, clock] })).start();
  await clock.advance(1);
  t.deepEqual([read(), clock.getTime().toMillis()], [['ERR_ILLEGAL_STATE'], 6]);
});

test('on the real-time clock no fire is early, and none follows stop()', async (t) => {
  const clock = Clock.getRealtimeClock();
  const { handler, log } = handlerLog(clock);
  const [loggingHandler, first] = [handler(), clock.getTime().add(1)];
  const timer = new PeriodicTimer(first, 0.5, loggingHandler).start();

  await until(() => log.currentSize() >= 20);
  t.true(timer.stop());
  const { releases } = loggingHandler.getStats();
  const sentinel = AsyncEventHandler.local(() => {});
  new OneShotTimer(3, sentinel).start();
  await Promise.all([completed(sentinel, 1), completed(loggingHandler, releases)]);
  const times = log.fetchAll();
  t.deepEqual([times.length, loggingHandler.getStats().releases], [releases, releases]);
  t.true(times.every((ms, n) => ms >= first.add(0.5 * n).toMillis()));
});

test('a timer on the CPU clock fires when the process has used that much CPU time', (t) => {
  const clock = new CpuClock();
  const { handler, log } = handlerLog(clock);
  const timer = new OneShotTimer(30, clock, handler()).start();
  const due = dueMs(timer);
  while (log.isEmpty());
  t.true(log.fetch() >= due && timer.getClock() === clock);
});

test("no fire follows stop(), even while another thread keeps taking the handler's lock", async (t) => {
  const [handler, stop] = [new AsyncEventHandler(count, { args: [words()] }), words()];
  const [timer, reader] = [new PeriodicTimer(null, 0.05, handler), start(readStats, handler, stop)];
  const sentinel = AsyncEventHandler.local(() => {});
  const probe = new OneShotTimer(0.2, sentinel);
  for (let round = 1; round <= 100; round++) {
    const before = handler.getStats().releases;
    timer.start();
    while (handler.getStats().releases < before + 3);
    timer.stop();
    const { releases } = handler.getStats();
    probe.start();
    await completed(sentinel, round);
    t.is(handler.getStats().releases, releases);
  }
  Atomics.store(stop, 0, 1);
  await reader.joinAsync();
});

test('stop() first makes every fire that is due, however far behind the scheduler worker is', async (t) => {
  await shutdown({ timeout: 0 });
  const handler = AsyncEventHandler.local(() => {});
  const timer = new PeriodicTimer(null, 0.01, handler).start();
  RealtimeThread.sleep(10);
  timer.stop();
  t.true(handler.getAndClearPendingFireCount() > 1000);
  t.throws(() => new PeriodicTimer(null, 0.009), { instanceOf: RangeError, message: /10 µs/ });
  t.notThrows(() => new PeriodicTimer(null, new RelativeTime(0, 1), new ManualClock()));
});

test('a timer keeps firing when the lane that was waiting for it is taken by another handler', async (t) => {
  const counts = words();
  const timer = new PeriodicTimer(null, 1, new AsyncEventHandler(count, { args: [counts] })).start();
  await until(() => counts[0] > 20);
  const { open } = await spinOnLane({ priority: 14 });
  const before = timer.getFireTime();
  await open();
  const seen = counts[0];
  await until(() => counts[0] > seen + 20);
  t.true(timer.getFireTime().compareTo(before) > 0 && timer.stop());
});

test('two manual clocks both wait for a handler that they have both released', async (t) => {
  const [gate, passed] = [new RTEventBuffer(), new RTEventBuffer()];
  const handler = new AsyncEventHandler(relay, { args: [gate, passed] });
  const clocks = [new ManualClock(), new ManualClock()];
  const runsAtEnd = clocks.map((clock) => {
    new OneShotTimer(1, clock, handler).start();
    return clock.advance(2).then(() => passed.currentSize());
  });
  await until(() => handler.getStats().releases === 2);
  gate.postMany([1, 2]);
  t.deepEqual(await Promise.all(runsAtEnd), [2, 2]);
});

test('a manual clock waits for a job that has woken from one of two sleeps', async (t) => {
  const { clock, log, read } = clockAndLog();
  new OneShotTimer(0, clock, new AsyncEventHandler(raceSleeps, { args: [log, clock] })).start();
  await clock.advance(50);
  t.deepEqual(read(), [10]);
});

test('an advance that is aborted leaves the clock at the time it has reached', async (t) => {
  const [clock, gate, stop] = [new ManualClock(), new RTEventBuffer(), new AbortController()];
  new OneShotTimer(5, clock, new AsyncEventHandler(relay, { args: [gate, new RTEventBuffer()] })).start();
  const advance = clock.advance(10, { signal: stop.signal });
  await until(() => clock.getTime() >= 5);
  stop.abort(new Error('enough'));
  await t.throwsAsync(advance, { message: 'enough' });
  const next = clock.advance(1);
  gate.post(true);
  await next;
  t.is(clock.getTime().toMillis(), 6);
});
