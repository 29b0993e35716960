// Each trial runs in a process of its own, since priorities and resident memory belong to the whole process.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { accessSync } from 'node:fs';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import {
  AsyncEvent,
  AsyncEventHandler,
  Clock,
  configure,
  OneShotTimer,
  PeriodicTimer,
  PriorityScheduler,
  RealtimeThread,
  RTEventBuffer,
} from 'escapement';
import { Piscina } from 'piscina';
import { median } from '../measure.ts';
import { nowNs } from './now.ts';
import { spin, countRunAt, recordStart } from './tasks.ts';

const PERIOD_MS = 2;
const HOUR_MS = 3_600_000;
const NOBODY = 65534;

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1];
}

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Returns the share of one core that the process took meanwhile. */
async function cpuShare(action: () => Promise<unknown>): Promise<number> {
  const [cpu, start] = [cpuMs(), performance.now()];
  await action();
  return (cpuMs() - cpu) / (performance.now() - start);
}

function sharedFloats(count: number): Float64Array {
  return new Float64Array(new SharedArrayBuffer(8 * count));
}

async function whenDone(handler: AsyncEventHandler): Promise<void> {
  while (handler.getStats().completed < handler.getStats().releases) await sleep(1);
}

/** Gives a function that runs a periodic timer, and returns how late each run of its handler began, in µs. */
async function timerLateness(ticks: number, priority?: number): Promise<() => Promise<number[]>> {
  const starts = sharedFloats(1 + ticks);
  const handler = new AsyncEventHandler(recordStart, { args: [starts], priority });
  await handler.ready();
  const warmUp = new PeriodicTimer(null, PERIOD_MS / 10, handler).start();
  await sleep(ticks * PERIOD_MS);
  warmUp.destroy();
  await whenDone(handler);
  starts[0] = 0;
  const clock = Clock.getRealtimeClock();
  // The offset of our clock from hrtime. The highest reading is the most accurate: readings from cold code are low
  // enough to make a punctual start look early.
  const offsets = Array.from({ length: 20_000 }, () => clock.getTime().toNanos() - process.hrtime.bigint());
  const offsetNs = offsets.reduce((a, b) => (a > b ? a : b));
  return async () => {
    const first = clock.getTime().add(5);
    const timer = new PeriodicTimer(first, PERIOD_MS, handler).start();
    await sleep(ticks * PERIOD_MS + 10);
    timer.destroy();
    await whenDone(handler);
    if (starts[0] < ticks) throw new Error(`Wrong answer: ${starts[0]} runs in ${ticks} periods.`);
    starts[0] = 0;
    const firstNs = Number(first.toNanos() - offsetNs);
    return Array.from(starts.subarray(1), (start, n) => (start - firstNs - n * PERIOD_MS * 1e6) / 1000);
  };
}

/** setTimeout is early as often as late, so this returns the absolute error of each tick. */
async function setTimeoutErrors(ticks: number): Promise<number[]> {
  const first = performance.now() + 5;
  const errors: number[] = [];
  return new Promise((resolve) => {
    const due = (): number => first + errors.length * PERIOD_MS;
    const tick = (): void => {
      if (errors.push(1000 * Math.abs(performance.now() - due())) === ticks) resolve(errors);
      else setTimeout(tick, Math.round(due() - performance.now()));
    };
    setTimeout(tick, 5);
  });
}

async function punctuality(rounds: number, roundMs: number): Promise<Record<string, number[]>> {
  const ticks = Math.ceil((2 * roundMs) / PERIOD_MS);
  const run = await timerLateness(ticks);
  const result: Record<string, number[]> = { ours: [], peer: [], earliest: [], drift: [], cpu: [] };
  for (let round = -1; round < rounds; round++) {
    let lateness: number[] = [];
    const cpu = await cpuShare(async () => (lateness = await run()));
    const peer = median(await setTimeoutErrors(ticks));
    if (round < 0) continue;
    const quarter = Math.ceil(ticks / 4);
    const drift = median(lateness.slice(-quarter)) - median(lateness.slice(0, quarter));
    const figures = { ours: median(lateness), peer, earliest: percentile(lateness, 1 / ticks), drift, cpu };
    for (const [name, figure] of Object.entries(figures)) result[name].push(figure);
  }
  return result;
}

async function startBusyThreads(): Promise<void> {
  const started = new RTEventBuffer<boolean>();
  const priority = PriorityScheduler.instance().getMinPriority();
  for (let i = 0; i < 4; i++) new RealtimeThread(spin, { args: [started], priority }).unref().start();
  for (let i = 0; i < 4; i++) await started.fetchAsync();
}

/** Switches to the user `nobody`. Throws if that user cannot read the workers' files. */
function becomeNobody(): void {
  process.setgid!(NOBODY);
  process.setuid!(NOBODY);
  accessSync(new URL(import.meta.url));
}

/** The p99 of lateness, in µs. */
async function underLoad(
  osPriority: 'auto' | 'off',
  ticks: number,
  dropPrivileges: boolean,
): Promise<number> {
  if (dropPrivileges) becomeNobody();
  configure({ osPriority });
  const run = await timerLateness(ticks, PriorityScheduler.instance().getMaxPriority());
  await startBusyThreads();
  await sleep(ticks / 4);
  return percentile(await run(), 0.99);
}

/**
 * The p99 of cyclictest's lateness under the same load, without the real-time class. Null if cyclictest cannot be run.
 */
async function cyclictest(ticks: number): Promise<number | null> {
  await startBusyThreads();
  const args = [
    '--threads=1',
    '--policy=other',
    `--interval=${1000 * PERIOD_MS}`,
    `--loops=${ticks}`,
    '--verbose',
    '--default-system',
  ];
  const { stdout } = spawnSync('cyclictest', args, { encoding: 'utf8' });
  const samples = [...(stdout ?? '').matchAll(/^ *0: *\d+: *(\d+)$/gm)].map((match) => Number(match[1]));
  return samples.length === 0 ? null : percentile(samples, 0.99);
}

/** The wake-up alone: a worker that sleeps in Atomics.wait, and does nothing else. */
async function bareWaker(start: Float64Array): Promise<{ wake(): void; worker: Worker }> {
  const wakeWord = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(new URL('./bare-worker.js', import.meta.url), {
    workerData: { wakeWord, start },
  });
  await once(worker, 'message');
  return { worker, wake: () => void (Atomics.add(wakeWord, 0, 1), Atomics.notify(wakeWord, 0)) };
}

/** Makes each call `gapMs` after the previous call has run. Returns each round's median delay, in µs. */
async function reaction(rounds: number, calls: number, gapMs: number): Promise<Record<string, number[]>> {
  const starts = sharedFloats(2);
  const [event, handler] = [new AsyncEvent(), new AsyncEventHandler(recordStart, { args: [starts] })];
  event.addHandler(handler);
  await handler.ready();
  const filename = new URL('./now.js', import.meta.url).href;
  const pool = new Piscina<null, number>({ filename, minThreads: 1, maxThreads: 1, recordTiming: false });
  const bare = await bareWaker(starts);
  const afterCall = async (call: () => void, gap: number): Promise<number> => {
    starts[0] = 0;
    const before = nowNs();
    call();
    do await (gap > 0 ? sleep(gap) : setImmediate());
    while (starts[1] < before);
    return starts[1] - before;
  };
  const sides = {
    ours: (gap: number) => afterCall(() => event.fire(), gap),
    bare: (gap: number) => afterCall(bare.wake, gap),
    async peer(gap: number): Promise<number> {
      const before = nowNs();
      const start = await pool.run(null);
      await (gap > 0 ? sleep(gap) : setImmediate());
      return start - before;
    },
  };
  const result: Record<string, number[]> = { ours: [], bare: [], peer: [] };
  for (let round = -1; round < rounds; round++) {
    for (const [name, call] of Object.entries(sides)) {
      const delays: number[] = [];
      if (round < 0) for (let i = 0; i < 30 * calls; i++) await call(0);
      while (delays.length < calls) delays.push((await call(gapMs)) / 1000);
      if (round >= 0) result[name].push(median(delays));
    }
  }
  await Promise.all([pool.destroy(), bare.worker.terminate()]);
  return result;
}

function settledRss(): number {
  for (let i = 0; i < 3; i++) gc!();
  return process.memoryUsage.rss();
}

/** Bytes for each timer and each handler; and the CPU time of the whole process for each operation, in µs. */
async function scale(count: number, operations: number): Promise<Record<string, number>> {
  const runs = new Int32Array(new SharedArrayBuffer(4 * (count + 1)));
  await new AsyncEventHandler(countRunAt, { args: [runs, 0] }).ready();
  const spares = [1, 2].map(() => new AsyncEventHandler(countRunAt, { args: [runs, 0] }));
  await Promise.all(spares.map((spare) => spare.ready()));

  const empty = settledRss();
  const handlers = Array.from(
    { length: count },
    (_, i) => new AsyncEventHandler(countRunAt, { args: [runs, i] }),
  );
  const withHandlers = settledRss();
  const timers = handlers.map((handler, i) =>
    new OneShotTimer(HOUR_MS + ((i * 7919) % count), handler).start(),
  );
  await sleep(count / 500);
  const result = {
    handlerBytes: (withHandlers - empty) / count,
    timerBytes: (settledRss() - withHandlers) / count,
  };

  const costs: Record<string, number[]> = { stop: [], start: [], fire: [] };
  const passes = Math.max(Math.ceil(operations / count), 3);
  for (let pass = -2; pass < passes; pass++) {
    for (const operation of ['stop', 'start', 'fire'] as const) {
      const before = cpuMs();
      Atomics.store(runs, 0, operation === 'fire' ? count : 0);
      for (const timer of timers) timer[operation]();
      for (let left; (left = Atomics.load(runs, 0)) > 0;) Atomics.wait(runs, 0, left);
      await sleep(5);
      if (pass >= 0) costs[operation].push((1000 * (cpuMs() - before)) / count);
    }
  }
  if (runs.subarray(1).some((times) => times !== passes + 2))
    throw new Error('Wrong answer: a fire was lost or doubled.');
  for (const timer of timers) timer.destroy();
  return { ...result, stop: median(costs.stop), start: median(costs.start), fire: median(costs.fire) };
}

async function idle(durationMs: number): Promise<number> {
  const handler = new AsyncEventHandler(recordStart, { args: [sharedFloats(2)] });
  const timer = new OneShotTimer(HOUR_MS, handler).start();
  await handler.ready();
  await sleep(durationMs / 10);
  const share = await cpuShare(() => sleep(durationMs));
  timer.destroy();
  return share;
}

export const trials = { punctuality, underLoad, cyclictest, reaction, scale, idle };
