// Offers random tasks to a scheduler, runs those that it admits, and compares their response times with their bounds.
import { readFileSync } from 'node:fs';
import {
  AsyncEventHandler,
  Clock,
  configure,
  CpuClock,
  EDFScheduler,
  PeriodicParameters,
  PeriodicTimer,
  PriorityScheduler,
  RealtimeThread,
  type SchedulableStats,
  type Settings,
  shutdown,
  task,
} from 'escapement';

export interface Setup {
  readonly kind: 'threads' | 'handlers' | 'edf';
  readonly settings: Settings;
}

export interface Outcome {
  readonly tasks: number;
  readonly utilization: number;
  readonly jobs: number;
  readonly misses: number;
  /**
   * For each task, its longest response time divided by its bound. If none of its jobs ended, the run's length is used.
   */
  readonly ratios: number[];
  /** How long a hypervisor kept the cores from this system, which no bound allows for. */
  readonly stolenMs: number;
}

const PERIODS_MS = [40, 50, 80, 100, 200, 400];
const MAX_OFFERS = 30;
const MAX_TASKS = 8;
const LEAD_MS = 1500;

/** A cost has to cover the runtime's own work too, so a job uses only this fraction of its cost. */
const COST_USED = 0.9;

const work = task(import.meta.url, (ms: number) => {
  const clock = new CpuClock();
  for (const end = clock.getTime().toMillis() + ms; clock.getTime().toMillis() < end;);
});

const loop = task(import.meta.url, (ms: number) => {
  for (; ; RealtimeThread.waitForNextPeriod()) work(ms);
});

/** The eighth figure of /proc/stat's first line, in hundredths of a second. */
function stolenMs(): number {
  return process.platform === 'linux' ? 10 * Number(readFileSync('/proc/stat', 'latin1').split(/\s+/)[8]) : 0;
}

export async function runAdmitted({ kind, settings }: Setup, seed: number, runMs: number): Promise<Outcome> {
  configure(settings);
  const random = (): number => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const scheduler = kind === 'edf' ? EDFScheduler.instance() : PriorityScheduler.instance();
  const start = Clock.getRealtimeClock().getTime().add(LEAD_MS, 0); // All at once, which is the worst case on one core.
  const admitted = new Map<string, AsyncEventHandler | RealtimeThread>();
  for (let offer = 0; offer < MAX_OFFERS && admitted.size < MAX_TASKS; offer++) {
    const rank = Math.floor(random() * PERIODS_MS.length);
    const [period, name] = [PERIODS_MS[rank], `task ${offer}`];
    const cost = Math.max(Math.round(period * 0.4 * random()), 5);
    const options = { name, args: [COST_USED * cost] as [number], priority: 40 - 5 * rank, scheduler };
    const schedulable =
      kind === 'threads' ? new RealtimeThread(loop, options) : new AsyncEventHandler(work, options);
    if (!schedulable.setIfFeasible(new PeriodicParameters(start, period, cost))) continue;
    admitted.set(name, schedulable);
    if (schedulable instanceof RealtimeThread) schedulable.start();
    else new PeriodicTimer(start, period, schedulable).start();
  }
  const { tasks, utilization } = scheduler.explain();
  RealtimeThread.sleep(start);
  const stolenBefore = stolenMs();
  RealtimeThread.sleep(start.add(runMs, 0));
  const stolen = stolenMs() - stolenBefore;
  const readStats = (): SchedulableStats[] => tasks.map(({ name }) => admitted.get(name)!.getStats());
  // On a busy machine no job may have ended yet, and the least urgent task may never get a core.
  while (readStats().every(({ completed, failures }) => completed + failures === 0)) RealtimeThread.sleep(10);
  const stats = readStats();
  await shutdown({ timeout: 0 });
  if (stats.some(({ failures }) => failures > 0)) throw new Error('A task failed.');
  return {
    tasks: tasks.length,
    utilization,
    stolenMs: stolen,
    jobs: stats.reduce((sum, { completed }) => sum + completed, 0),
    misses: stats.reduce((sum, { misses }) => sum + misses, 0),
    ratios: stats.map(
      ({ completed, responseTime }, i) => (completed > 0 ? responseTime.max : runMs) / tasks[i].responseTime!,
    ),
  };
}
