import { createRequire } from 'node:module';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import {
  AsyncEvent,
  AsyncEventHandler,
  OneShotTimer,
  RealtimeThread,
  RelativeTime,
  shareable,
  SporadicParameters,
  task,
} from 'escapement';
import { os } from '../../../dist/internals.js';
import { withTrap } from '../control/atomic-breakpoint.js';

const define = (fn) => task(import.meta.url, fn);

export const note = define((log, label, clock) => {
  const ms = clock?.getTime().toMillis();
  log.post(clock === null ? label : label === null ? ms : `${label} ${ms}`);
});

export const count = define((counts, i = 0) => void Atomics.add(counts, i, 1));

export const listRequired = define((out) => out.post(Object.keys(createRequire(import.meta.url).cache)));

export const hold = define((gate) => {
  Atomics.store(gate, 0, 1);
  while (Atomics.load(gate, 1) === 0);
});

/**
 * Counts runs in cells[2], and sets cells[1] if two runs overlap. The count is not atomic, so an overlap could also
 * lose runs.
 */
export const countAlone = define((cells) => {
  if (Atomics.add(cells, 0, 1) !== 0) Atomics.store(cells, 1, 1);
  cells[2]++;
  Atomics.sub(cells, 0, 1);
});

export const countAloneAsync = define(async (cells) => {
  if (Atomics.add(cells, 0, 1) !== 0) Atomics.store(cells, 1, 1);
  if (cells[2]++ % 64 === 0) await setImmediate();
  Atomics.sub(cells, 0, 1);
});

export const relay = define((from, to) => to.post(from.fetch()));
export const relayAsync = define(async (from, to) => to.postAsync(await from.fetchAsync()));
export const relayPromise = define((from, to) => from.fetchAsync().then((item) => to.post(item)));
export const waitRaw = define((gate) => {
  Atomics.add(gate, 0, 1);
  Atomics.wait(gate, 1, 0);
});

export const leaveTimer = define((log) => void setTimeout(1).then(() => log.post('later')));
export const echoArgs = define((log, ...args) => log.post(args));
export const describeArgs = define((log, box) =>
  log.post([box.self === box, box.cells[0], box.bytes.length, box.event?.describe() ?? 'none']),
);

let runs = 0;
export const countInModule = define((log) => log.post([++runs, threadId]));
export const postNext = define((out, cells) => out.post(++cells[0]));
export const fireEvent = define((event) => event.fire());
export const takeAllFires = define((log) => {
  const handler = AsyncEventHandler.current();
  log.post([handler.getName(), handler.getAndClearPendingFireCount()]);
});
export const nameAfterAwait = define(async (log, gate) => {
  await gate.fetchAsync();
  log.post(AsyncEventHandler.current().getName());
});

/** Takes `costs[n]` of simulated time on its nth run. */
export const simulateWork = define((log, clock, costs, cells) => {
  log.post(`start ${clock.getTime().toMillis()}`);
  RealtimeThread.sleep(new RelativeTime(costs[cells[0]++] ?? 0, 0, clock));
});

export const advanceClock = define(async (log, clock) =>
  log.post(await clock.advance(1).catch((e) => e.code)),
);

/** Each job logs its start, takes `costs[n]` of simulated time, and logs a miss. */
export const periodicLoop = define((log, clock, costs = []) => {
  for (let n = 0; ; n++) {
    log.post(clock.getTime().toMillis());
    RealtimeThread.sleep(new RelativeTime(costs[n] ?? 0, 0, clock));
    if (!RealtimeThread.waitForNextPeriod()) log.post('missed');
  }
});

export const periodicLoopAsync = define(async (log, clock, costs = []) => {
  for (let n = 0; ; n++) {
    log.post(clock.getTime().toMillis());
    await RealtimeThread.sleepAsync(new RelativeTime(costs[n] ?? 0, 0, clock));
    if (!(await RealtimeThread.waitForNextPeriodAsync())) log.post('missed');
  }
});

export const periodicRelay = define((from, to) => {
  for (;;) {
    from.fetch();
    to.post(RealtimeThread.waitForNextPeriod());
  }
});

export const periodicIgnoringInterrupts = define((log, clock) => {
  for (;;) {
    try {
      RealtimeThread.waitForNextPeriod();
      log.post(clock.getTime().toMillis());
    } catch (error) {
      log.post(error.name);
    }
  }
});

export const realPeriods = define((clock, count) =>
  Array.from({ length: count }, () => (RealtimeThread.waitForNextPeriod(), clock.getTime())),
);

export const burnCpu = define((ms) => {
  for (const end = os.ownCpuNs() + ms * 1e6; os.ownCpuNs() < end;);
});

/** Counts its iterations in cells[0], until cells[1] is set. */
export const loopAtCheckpoints = define((cells) => {
  while (Atomics.load(cells, 1) === 0) {
    RealtimeThread.checkpoint();
    Atomics.add(cells, 0, 1);
  }
});

export const spinUntilSet = define((cells) => {
  while (Atomics.load(cells, 0) === 0);
});

export const callMethod = define((target, method, ...args) => {
  const result = target[method](...args);
  return result === target ? true : result;
});

export const callOnRequest = define((requests, replies, target) => {
  for (const [method, ...args] of requests) replies.post([target[method](...args) === true]);
});

export const fireMany = define((events, times) => {
  for (let i = 0; i < times; i++) events[i % events.length].fire();
});

export const churnHandlers = define((event, handlers, stop) => {
  for (let i = 0; Atomics.load(stop, 0) === 0; i++) {
    const handler = handlers[i % handlers.length];
    if (event.handledBy(handler)) event.removeHandler(handler);
    else event.addHandler(handler);
    handler.setPriority(1 + ((i * 7) % 14));
  }
});

/**
 * Makes the call once for each step number in `requests`, and stops at that atomic step. A negative step does not stop.
 */
export const callInTraps = define((requests, replies, state, target, method, ...args) => {
  const call = () => target[method](...args);
  for (const step of requests) {
    if (step < 0) call();
    else withTrap({ step, state }, call);
    replies.post(true);
  }
});

export const DoorEvent = shareable(
  import.meta.url,
  class DoorEvent extends AsyncEvent {
    door = 'front';
    describe() {
      return `${this.door} door`;
    }
  },
);

export const noteSecondRun = define((log, label, clock, cells) => {
  if (cells[0]++ === 0) RealtimeThread.sleep(new RelativeTime(8, 0, clock));
  else log.post(label);
});

/** Keeps about 100 MiB, which is far less than Node's own limit. */
export const exhaustHeap = define((gate) => {
  gate.fetch();
  return Array.from({ length: 12_000 }, () => Array.from({ length: 1000 }, Math.random)).length;
});

export const sleepFor = define((ms) => RealtimeThread.sleep(ms));

export const makeTimers = define((count) => Array.from({ length: count }, () => new OneShotTimer(1)).length);

export const raceSleeps = define(async (log, clock) => {
  await Promise.race([10, 100].map((ms) => RealtimeThread.sleepAsync(new RelativeTime(ms, 0, clock))));
  RealtimeThread.sleep(20);
  log.post(clock.getTime().toMillis());
});

export const readStats = define((schedulable, stop) => {
  while (Atomics.load(stop, 0) === 0) schedulable.getStats();
});

export const admitLocal = define((ready) => {
  const local = AsyncEventHandler.local(() => {});
  ready.post(local.setIfFeasible(new SporadicParameters(100, 1, 60)));
  RealtimeThread.sleep(3.6e6);
  return local.getName();
});
