// A harness that keeps the scheduler worker and the lanes from one test to the next, since they are slow to start.
import ava from 'ava';
import { AsyncEvent, AsyncEventHandler, RelativeTime, RTEventBuffer, shutdown } from 'escapement';
import { scheduler } from '../../dist/internals.js';
import { hold, note } from './tasks/handlers.js';
import { until } from './helpers.js';

const test = ava.serial;

test.after.always(() => shutdown({ timeout: 0 }));

export { test };
export * from './helpers.js';

export function words(count = 1) {
  return new Int32Array(new SharedArrayBuffer(4 * count));
}

export function on(clock, ms) {
  return new RelativeTime(ms, 0, clock);
}

export function eventFor(...handlers) {
  const event = new AsyncEvent();
  for (const handler of handlers) event.addHandler(handler);
  return event;
}

export function fire(handler, times = 1) {
  for (let i = 0; i < times; i++) handler.getScheduler().fireSchedulable(handler);
  return handler;
}

export function completed(handler, count) {
  return until(() => handler.getStats().completed >= count);
}

/** Makes handlers that post their labels to one log, each with the time if there is a clock. */
export function handlerLog(clock = null) {
  const log = new RTEventBuffer(4096);
  return {
    log,
    handler: (label = null, options = {}, Kind = AsyncEventHandler) =>
      new Kind(note, { args: [log, label, clock], ...options }),
    read: () => log.fetchAll(),
    take: async (count) => {
      await until(() => log.currentSize() >= count);
      return log.fetchAll();
    },
  };
}

const [WATCH_OFF, WATCH_HELD] = [0, 2];
let holders = 0;

/**
 * Stops the scheduler worker's watchdog until the returned function is called. On a loaded machine even a spinning lane
 * can sleep for 50 ms, on a V8 lock that a starved V8 thread holds. The watchdog would then rightly give the lane's
 * permit to another lane.
 */
export async function pauseWatchdog() {
  const swap = (from, to) =>
    Atomics.compareExchange(scheduler.globals, scheduler.GlobalWord.WATCHING, from, to) === from;
  if (holders++ === 0) await until(() => swap(WATCH_OFF, WATCH_HELD));
  return () => {
    if (--holders === 0 && swap(WATCH_HELD, WATCH_OFF)) scheduler.alertWatchdog();
  };
}

/** Resolves once a handler is spinning on a lane. The handler spins until `open` is called. */
export async function spinOnLane(options) {
  const gate = words(2);
  const handler = fire(new AsyncEventHandler(hold, { args: [gate], ...options }));
  await until(() => Atomics.load(gate, 0) === 1);
  return { handler, open: () => (Atomics.store(gate, 1, 1), completed(handler, 1)) };
}

/**
 * Like `spinOnLane`, but the lane is sure to keep its permit. This does not resolve while other work waits for a
 * permit, because the watchdog is then still watching.
 */
export async function occupyLane(options = {}) {
  const { handler, open } = await spinOnLane(options);
  const resumeWatchdog = await pauseWatchdog();
  const finish = () => {
    const done = open();
    resumeWatchdog();
    return done;
  };
  return { handler, resumeWatchdog, open: finish };
}
