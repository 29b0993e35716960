/** The tasks that the pipeline tests use as stages. */
import { execSync } from 'node:child_process';
import { setImmediate } from 'node:timers/promises';
import { pipeline, RealtimeThread, task } from 'escapement';
import { ParseError } from '../support/tasks/classes.js';
import { onStep } from '../support/control/atomic-breakpoint.js';

const here = import.meta.url;

export const add = task(here, (n, amount) => n + amount);
export const isEven = task(here, async (n) => n % 2 === 0);
export const repeat = task(here, (n) => new Array(n % 4).fill(n));
export const uneven = task(here, (n) => (RealtimeThread.sleep(n % 7 === 0 ? 1 : 0), n));
export const busyFor = task(here, (n, ms) => {
  for (const untilMs = performance.now() + ms; performance.now() < untilMs;);
  return n;
});
export const zeroFill = task(here, (bytes) => bytes.fill(0));
export const failAt = task(here, (n, bad) => {
  if (n === bad) throw new ParseError(n);
  return n;
});
export const throwIt = task(here, (value) => Promise.reject(value));
export const makeFunction = task(here, () => () => {});
export const countUp = task(here, async function* (from, counter) {
  for (let n = from; ; n++) {
    Atomics.add(counter, 0, 1);
    yield n;
  }
});
export const slowParts = task(here, function* () {
  yield* [1, 2, 3, 4];
});

/** Item 0 waits for the gate. */
export const gated = task(here, (n, gate) => (n === 0 ? gate.fetch() && n : n));

let previous = -1;
export const sawInOrder = task(here, (n) => n > previous && (previous = n) >= 0);

/**
 * Waits for the other workers, and then slows this thread's clock, so that items seem to take almost no time however
 * busy the machine is.
 */
export const seemInstant = task(here, (n, barrier) => {
  if (!Object.hasOwn(performance, 'now')) {
    barrier.await();
    const [now, startMs] = [performance.now.bind(performance), performance.now()];
    performance.now = () => startMs + (now() - startMs) / 50;
  }
  return n;
});

let ticked = false;
export const sawTick = task(here, () => {
  setImmediate().then(() => (ticked = true));
  return ticked;
});

/**
 * Makes a step that is trivial until item 50,000 and then takes 5 ms. Once its caller has yielded to the event loop,
 * the step returns how many slow calls came before that yield.
 */
export function makeSlowingStep() {
  let [slow, beforeTurn] = [0, 0];
  return (n) => {
    if (n < 50_000 || beforeTurn > 0) return beforeTurn;
    if (++slow === 1) process.nextTick(() => (beforeTurn = slow));
    return busyFor(0, 5);
  };
}
export const slowsDown = task(here, makeSlowingStep());

/** Item 0 schedules a callback that waits for `go`, posts to `done`, and then blocks its worker for `blockMs`. */
export const scheduleCallback = task(here, (n, go, done, blockMs) => {
  if (n === 0) void go.fetchAsync().then(() => (done.post(true), RealtimeThread.sleep(blockMs)));
  return n;
});

const FAULTS = {
  exit: () => process.exit(1),
  spin() {
    for (;;);
  },
  hang: () => RealtimeThread.sleepAsync(Infinity),
  // Blocks in native code until the test closes the pipe that it reads.
  native: (fifo) => execSync('cat "$FIFO"', { env: { ...process.env, FIFO: fifo } }),
};

/** Suffers the named fault on item 5, as many times as `times[0]` says. */
export const faulty = task(here, async (n, fault, times, detail) => {
  if (n === 5 && Atomics.sub(times, 0, 1) > 0) await FAULTS[fault](detail);
  return n;
});

export const dieThenRead = task(here, (_, settings, times) =>
  Atomics.sub(times, 0, 1) > 0 ? process.exit(1) : settings.value,
);

export const dieHalfWay = task(here, function* (n, times) {
  yield `${n}a`;
  if (n === 1 && Atomics.sub(times, 0, 1) > 0) process.exit(1);
  yield `${n}b`;
});

/** The first worker to get item 1 dies `step` atomic steps later, wherever that is in the pipeline's own code. */
export const dieAtStep = task(here, (n, step, armed) => {
  if (n === 1 && Atomics.exchange(armed, 0, 0) === 1) {
    const undo = onStep(step, () => {
      undo();
      process.exit(1);
    });
  }
  return n;
});

export const announceAndSpin = task(here, (_, out) => {
  out.post('started'); // Takes the SPSC end, which is free again only when this thread is dead.
  for (;;);
});
export const runPipeline = task(here, (out) =>
  pipeline([1])
    .map(announceAndSpin, { workers: 1, args: [out] })
    .toArray(),
);
