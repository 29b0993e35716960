// How long analyze() takes over sets that are hard for it: nearly full, with short deadlines and periods far apart.
import { type Analysis, analyze, type AnalysisOptions, type AnalysisTask } from 'escapement/analysis';
import { median } from '../measure.ts';
import type { Row, TimingCase } from '../scheduling/cases.ts';

type Task = Required<Pick<AnalysisTask, 'cost' | 'period' | 'deadline'>>;
type Policy = 'fp' | 'edf';
type Options = AnalysisOptions & { policy: Policy };

/** Nearly the highest utilisation at which such sets meet their deadlines, so that the analysis can seldom stop early. */
const LOADS = { fp: 0.93, edf: 0.99 };

/** Whole nanoseconds. Periods are spread evenly over the logarithms from 1 ms to 10 s, and deadlines are 80–100% of them. */
function hardSet(size: number, load: number, seed: number): Task[] {
  const random = (): number => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  const weights = Array.from({ length: size }, () => -Math.log(random()));
  const total = weights.reduce((sum, weight) => sum + weight);
  return weights.map((weight) => {
    const period = Math.round(10 ** (6 + 4 * random()));
    const cost = Math.ceil((period * load * weight) / total);
    return { cost, period, deadline: Math.round(period * (0.8 + 0.2 * random())) };
  });
}

/** The textbook recurrence for the first job, which is the worst if it ends within its period. */
function textbookResponse(task: Task, tasks: Task[]): number {
  const interfering = tasks.filter((other) => other !== task && other.deadline <= task.deadline);
  for (let time = task.cost; ;) {
    const work = interfering.reduce(
      (sum, { cost, period }) => sum + Math.ceil(time / period) * cost,
      task.cost,
    );
    if (work === time) return time;
    time = work;
  }
}

/**
 * The processor-demand test: checks the demand at each deadline, up to the last time at which demand could exceed the
 * time.
 */
function meetsDemand(tasks: Task[]): boolean {
  const sum = (term: (task: Task) => number): number => tasks.reduce((total, task) => total + term(task), 0);
  const spare = 1 - sum(({ cost, period }) => cost / period);
  let time = Math.ceil(sum(({ cost, period, deadline }) => cost * (1 - deadline / period)) / spare);
  while (time > 0) {
    const demand = sum(
      ({ cost, period, deadline }) => Math.floor((time + period - deadline) / period) * cost,
    );
    if (demand > time) return false;
    time = demand - 1;
  }
  return true;
}

function isCorrect({ feasible, exact, tasks: results }: Analysis, tasks: Task[], policy: Policy): boolean {
  if (!exact || feasible !== results.every(({ slack }) => slack >= 0)) return false;
  if (policy === 'edf') return feasible === meetsDemand(tasks);
  return tasks.every((task, i) => {
    const first = textbookResponse(task, tasks);
    return first <= task.period ? results[i].responseTime === first : results[i].responseTime >= first;
  });
}

function timeOnce(tasks: Task[], options: Options): number {
  const start = performance.now();
  const result = analyze(tasks, options);
  const elapsedMs = performance.now() - start;
  if (!isCorrect(result, tasks, options.policy)) throw new Error(`Wrong answer for ${tasks.length} tasks.`);
  return elapsedMs;
}

function timing(name: string, size: number, options: Options, maxMs?: number): TimingCase {
  const run = (rounds: number): Row[] => {
    const timeSets = (seed: number): number[] =>
      Array.from({ length: rounds }, (_, round) =>
        timeOnce(hardSet(size, LOADS[options.policy], seed * (round + 1)), options),
      );
    timeSets(999_983); // Warms up the compiler on different sets.
    const times = timeSets(1_000_003);
    const show = (ms: number): string => `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
    const target = maxMs === undefined ? undefined : `under ${maxMs} ms`;
    const typical = median(times);
    return [
      {
        name,
        ours: show(typical),
        peer: `(slowest set ${show(Math.max(...times))})`,
        target,
        met: typical < maxMs!,
      },
    ];
  };
  return { name, run };
}

export const analysisCases: TimingCase[] = [
  timing('Analyze 100, priority', 100, { policy: 'fp' }, 10),
  timing('Analyze 1000, priority', 1000, { policy: 'fp' }, 1000),
  timing('Analyze 100, EDF verdict', 100, { policy: 'edf', responseTimes: false }, 10),
  timing('Analyze 1000, EDF verdict', 1000, { policy: 'edf', responseTimes: false }, 1000),
  timing('Analyze 100, EDF in full', 100, { policy: 'edf' }),
  timing('Analyze 1000, EDF in full', 1000, { policy: 'edf' }),
];
