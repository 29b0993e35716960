/** Chooses the method for a model, and runs it within the step budget. */
import { StepBudget } from './step-budget.ts';
import { Edf } from './edf.ts';
import { FixedPriority } from './fixed-priority.ts';
import { GlobalScheduling } from './global.ts';
import { divideUp, gcd, max } from './integers.ts';
import { Utilization } from './utilization.ts';
import { type ExactTask, type Method, type Model, type Task, timesOf } from './model.ts';

export interface Solution {
  readonly feasible: boolean;
  /** True if the test that gave the verdict is necessary as well as sufficient, or if a miss is proven. */
  readonly exact: boolean;
  /** Whether the step budget ran out before the verdict. */
  readonly gaveUp: boolean;
  /** Upper bounds on the response times, measured from arrival. Null where no bound exists or none was found. */
  readonly responses: (bigint | null)[];
}

/**
 * Work that is spread over several cores can end between the instants that the task set names. So the greatest common
 * divisor of the set's times is split into this many parts, and bounds are rounded up to a whole part. A caller whose
 * times are all multiples of this number gets no further rounding.
 */
export function subdivisionsOf({ cores, time }: Model): bigint {
  return cores > 1 && time === 'continuous' ? 5040n : 1n;
}

export function solve(
  tasks: readonly ExactTask[],
  model: Model,
  { verdictOnly = false }: { verdictOnly?: boolean } = {},
): Solution {
  // In continuous time, dividing by the common divisor gives the same numbers whatever the caller's unit, and so the
  // same steps and the same answer.
  const isContinuous = model.time === 'continuous';
  const times = tasks.flatMap(timesOf);
  const unit = isContinuous ? times.reduce((common, time) => gcd(time, common), 0n) || 1n : 1n;
  const grain = isContinuous && model.cores > 1 ? BigInt(tasks.length + 1) : 1n;
  const ticks = subdivisionsOf(model) * grain;
  const toTicks = (time: bigint): bigint => (time / unit) * ticks;

  const scaled = tasks.map((task) => prepare(task, model, toTicks));
  const withCost = scaled.filter(({ cost }) => cost > 0n);
  const budget = new StepBudget(toTicks(times.reduce(max, 0n)));
  const method = methodFor(withCost, model, grain, budget);

  const mustMiss = budget.attempt(() => failsAnyScheduler(scaled, model, budget));
  const verdict = mustMiss === null ? null : !mustMiss && budget.attempt(() => method.decide());
  if (verdict !== null && !verdictOnly) budget.attempt(() => method.findResponses());

  return {
    feasible: verdict === true,
    exact: verdict !== null && (model.cores === 1 || mustMiss === true),
    gaveUp: verdict === null,
    responses: scaled.map(({ response }, index) => {
      if (response !== null) return divideUp(response * unit, ticks);
      return verdict === true ? tasks[index].deadline : null;
    }),
  };
}

function prepare(task: ExactTask, { policy }: Model, toTicks: (time: bigint) => bigint): Task {
  const jitter = toTicks(task.jitter);
  return {
    cost: toTicks(task.cost),
    period: task.period === null ? null : toTicks(task.period),
    deadline: task.deadline === null ? null : toTicks(task.deadline),
    priority: policy === 'fp' ? task.priority : Number(task.deadline !== null),
    jitter,
    blocking: task.cost === 0n ? 0n : toTicks(task.blocking),
    response: task.cost === 0n ? jitter : null, // A job of cost 0 needs no core, so it ends on release.
  };
}

function methodFor(tasks: readonly Task[], model: Model, grain: bigint, budget: StepBudget): Method {
  if (model.cores > 1) return new GlobalScheduling(tasks, { ...model, grain }, budget);
  return model.policy === 'fp' ? new FixedPriority(tasks, model, budget) : new Edf(tasks, model, budget);
}

function failsAnyScheduler(tasks: readonly Task[], { cores }: Model, budget: StepBudget): boolean {
  const withDeadline = tasks.filter(({ deadline }) => deadline !== null);
  const failsAlone = ({ cost, period, deadline, jitter, blocking }: Task): boolean =>
    jitter + blocking + cost > deadline! || (period !== null && cost > period);
  return withDeadline.some(failsAlone) || new Utilization(withDeadline, budget).compare(cores) > 0;
}
