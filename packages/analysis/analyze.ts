import { type CheckedTask, checkOptions, checkTasks } from './check.ts';
import { Scale, sumOfRatios } from './decimal.ts';
import type { ExactTask } from './model.ts';
import { solve, subdivisionsOf } from './solve.ts';
import type { Analysis, AnalysisOptions, AnalysisTask, TaskAnalysis } from './types.ts';

/**
 * Determines whether every job of `tasks` meets its deadline under any pattern of arrivals, and bounds each task's
 * response time. It starts no thread. Its number of steps is limited, and past that limit the answer is "not proven".
 * The analysis does not cover a job that blocks or awaits.
 */
export function analyze(tasks: readonly AnalysisTask[], options?: AnalysisOptions): Analysis {
  const { responseTimes, ...model } = checkOptions(options);
  const checked = checkTasks(tasks, model.time === 'discrete');
  const times = checked.flatMap(({ cost, period, deadline, jitter, blocking }) => [
    cost,
    period,
    deadline,
    jitter,
    blocking,
  ]);
  const scale = new Scale(times.filter(Number.isFinite), subdivisionsOf(model));
  const exactTasks = checked.map((task) => toExact(task, scale));
  const { feasible, exact, responses } = solve(exactTasks, model, { verdictOnly: !responseTimes });
  return {
    feasible,
    exact,
    utilization: sumOfRatios(
      exactTasks.flatMap(({ cost, period }) => (period === null ? [] : [[cost, period] as const])),
    ),
    tasks: exactTasks.map(({ deadline }, index) => {
      const response = responseTimes ? responses[index] : feasible ? deadline : null;
      return resultOf(checked[index].name, deadline, response, scale);
    }),
  };
}

function toExact(
  { cost, period, deadline, priority, jitter, blocking }: CheckedTask,
  scale: Scale,
): ExactTask {
  return {
    cost: scale.toExact(cost),
    period: period === Infinity ? null : scale.toExact(period),
    deadline: deadline === Infinity ? null : scale.toExact(deadline),
    priority,
    jitter: scale.toExact(jitter),
    blocking: scale.toExact(blocking),
  };
}

function resultOf(
  name: string,
  deadline: bigint | null,
  response: bigint | null,
  scale: Scale,
): TaskAnalysis {
  const responseTime = response === null ? Infinity : scale.toNumber(response);
  if (deadline === null) return { name, responseTime, slack: Infinity };
  return { name, responseTime, slack: response === null ? -Infinity : scale.toNumber(deadline - response) };
}
