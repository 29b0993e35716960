import fc from 'fast-check';
import {
  AbsoluteTime,
  Clock,
  CpuClock,
  HighResolutionTime,
  ManualClock,
  pipeline,
  RealtimeThread,
  RelativeTime,
  RTEventBuffer,
  TimeoutError,
} from 'escapement';
import { callMethod, realPeriods } from '../support/tasks/handlers.js';
import { start, test } from '../support/harness.js';

const parts = (time) => [time.getMilliseconds(), time.getNanoseconds()];

test('the parts of a time are normalised, and never differ in sign', (t) => {
  t.deepEqual(parts(new RelativeTime()), [0, 0]);
  t.deepEqual(parts(new RelativeTime(1, 2_500_000)), [3, 500_000]);
  t.deepEqual(parts(new RelativeTime(1, -1)), [0, 999_999]);
  t.deepEqual(parts(new RelativeTime(-1, 1)), [0, -999_999]);
  t.deepEqual(parts(new RelativeTime(-2.25)), [-2, -250_000]);
  t.deepEqual(parts(new RelativeTime(0.1)), [0, 100_000]);
  t.deepEqual(parts(new AbsoluteTime(new Date(1_700_000_000_123), 1).add(0, 1)), [1_700_000_000_123, 2]);
  t.is(new AbsoluteTime(86_400_000).getDate().toISOString(), '1970-01-02T00:00:00.000Z');
  t.is(String(new RelativeTime(1.5)), '(1 ms, 500000 ns)');
  t.deepEqual(
    [new RelativeTime(10) < new RelativeTime(9), JSON.stringify(new RelativeTime(1.5))],
    [false, '{"ms":1,"ns":500000}'],
  );
});

test('arithmetic is exact to the nanosecond', (t) => {
  const pair = fc.tuple(fc.integer({ min: -4e12, max: 4e12 }), fc.integer({ min: -2e9, max: 2e9 }));
  const ns = ([ms, nanos]) => BigInt(ms) * 1_000_000n + BigInt(nanos);
  const exact = fc.property(pair, pair, (a, b) => {
    const [point, span] = [new AbsoluteTime(...a), new RelativeTime(...b)];
    const sum = point.add(span);
    const [ms, nanos] = parts(sum);
    return (
      ns([ms, nanos]) === ns(a) + ns(b) &&
      ms * nanos >= 0 &&
      sum.subtract(point).equals(span) &&
      sum.subtract(span).equals(point) &&
      span
        .add(...a)
        .subtract(span)
        .toNanos() === ns(a) &&
      sum.compareTo(point) === Math.sign(Number(ns(b)))
    );
  });
  t.notThrows(() => fc.assert(exact, { seed: 3, numRuns: 500 }));
});

test('a value that is not a time is rejected', (t) => {
  for (const args of [[NaN], ['1'], [null], [1, 0.5], [1, NaN], [1, 0, {}]]) {
    t.throws(() => new RelativeTime(...args), { instanceOf: TypeError });
  }
  t.throws(() => new AbsoluteTime(Infinity), { instanceOf: RangeError });
  t.throws(() => new AbsoluteTime(new Date(NaN)), { instanceOf: TypeError });
  t.throws(() => new AbsoluteTime(1).add(new AbsoluteTime(1)), { instanceOf: TypeError });
  t.throws(() => new AbsoluteTime(1).add(), { instanceOf: TypeError });
  t.throws(() => new AbsoluteTime(1).compareTo(new RelativeTime(1)), { instanceOf: TypeError });
  t.false(new AbsoluteTime(1).equals(new RelativeTime(1)));
});

test('times of different clocks do not mix, and a time with no clock works with any clock', (t) => {
  const [a, b] = [new ManualClock(5), new ManualClock(5)];
  t.throws(() => a.getTime().subtract(b.getTime()), { code: 'ERR_WRONG_CLOCK' });
  t.throws(() => a.getTime().compareTo(Clock.getRealtimeClock().getTime()), { code: 'ERR_WRONG_CLOCK' });
  t.throws(() => new RTEventBuffer().tryFetch(new RelativeTime(1, 0, a)), { code: 'ERR_WRONG_CLOCK' });
  t.false(a.getTime().equals(b.getTime()));
  t.true(a.getTime().equals(new AbsoluteTime(5)));
  t.is(new AbsoluteTime(1).add(new RelativeTime(1, 0, a)).getClock(), a);
});

test('times cross threads and buffers with their class and their clock', (t) => {
  const clock = new ManualClock(7);
  const time = start(callMethod, clock.getTime(), 'add', new RelativeTime(1, 1)).join();
  t.true(time instanceof AbsoluteTime && time instanceof HighResolutionTime);
  t.deepEqual([parts(time), time.getClock() === clock], [[8, 1], true]);
  const buffer = new RTEventBuffer();
  buffer.post([new RelativeTime(2), new CpuClock().getResolution()]);
  const [span, resolution] = buffer.fetch();
  t.true(span.equals(new RelativeTime(2, 0, clock)) && resolution.getClock() instanceof CpuClock);
});

test('the real-time clock counts from 1970, and is the same in every thread', (t) => {
  const clock = Clock.getRealtimeClock();
  const before = clock.getTime();
  const there = start(callMethod, clock, 'getTime').join();
  t.deepEqual([before.compareTo(there), there.compareTo(clock.getTime())], [-1, -1]);
  t.true(Math.abs(before.toMillis() - Date.now()) < 600_000);
  t.is(there.getClock(), clock);
});

test('a RelativeTime is a duration everywhere, and a sleep can last until an AbsoluteTime', async (t) => {
  const [clock, span, buffer] = [Clock.getRealtimeClock(), new RelativeTime(2), new RTEventBuffer(1)];
  const calls = [
    () => t.is(buffer.tryFetch(span), null),
    () => t.false(buffer.awaitFull(span)),
    () => t.throwsAsync(buffer.fetchAsync({ timeout: span }), { instanceOf: TimeoutError }),
    () => t.throwsAsync(buffer.postManyAsync([1, 2], { timeout: span }), { message: /after 2 ms/ }),
    () => RealtimeThread.sleep(span),
    () => RealtimeThread.sleepAsync(span),
    () => RealtimeThread.sleep(clock.getTime().add(span)),
    () => RealtimeThread.sleepAsync(clock.getTime().add(span)),
  ];
  for (const call of calls) {
    const before = clock.getTime();
    await call();
    t.true(clock.getTime().subtract(before).compareTo(span) >= 0, String(call));
  }
  t.throws(() => start(callMethod, new RTEventBuffer(), 'fetch').join(span), { message: /after 2 ms/ });
  t.throws(() => pipeline([]).map(realPeriods, { timeout: new RelativeTime(0) }), { instanceOf: RangeError });
});
