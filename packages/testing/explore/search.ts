/** The search strategies, which decide which schedules to run. A schedule is the list of its non-default choices. */
import type { SchedulePlan, RunResult } from './controller.ts';
import { Action, FREE_SWITCH, optionsFor, decodeChoice } from './layout.ts';

/**
 * Yields a plan, and receives the result of running it. `repeat` is set on a plan that is run only to learn the options
 * at its points. Such a run is not counted as a schedule.
 */
export type Search = Generator<SchedulePlan & { readonly repeat?: boolean }, void, RunResult>;

function* schedulesOfCost(
  choices: readonly number[],
  expectedOptions: Int32Array,
  costLeft: number,
  allowed: number,
): Search {
  const { options } = yield { choices, expectedOptions, repeat: costLeft > 0 };
  const first = choices.length === 0 ? 0 : decodeChoice(choices.at(-1)!)[0] + 1;
  for (let point = first; point < options.length; point++) {
    const free = (options[point] & FREE_SWITCH) === 0 ? 0 : optionsFor(Action.RUN, 15);
    for (let bits = options[point] & (costLeft > 0 ? allowed : free); bits !== 0; bits &= bits - 1) {
      const bit = bits & -bits;
      const choice = (point << 5) | (31 - Math.clz32(bit));
      yield* schedulesOfCost(
        [...choices, choice],
        options.subarray(0, point + 1),
        (bit & free) === 0 ? costLeft - 1 : costLeft,
        allowed,
      );
    }
  }
}

/**
 * Every schedule with at most `bound` preemptions and faults, those with the fewest first (iterative context bounding).
 */
export function* enumerate(bound: number, allowed: number): Search {
  const { options } = yield { choices: [], repeat: true };
  for (let cost = 0; cost <= bound; cost++) yield* schedulesOfCost([], options, cost, allowed);
}

/** Random schedules, with about `mean` preemptions and faults each. */
export function* sample(count: number, seed: number, mean: number, allowed: number): Search {
  let points = (yield { choices: [] }).options.length;
  for (let i = 1; i < count; i++) {
    let mixed = Math.imul(seed ^ Math.imul(i, 0x9e3779b9), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0xc2b2ae35);
    const odds = Math.min(Math.ceil(points / mean), 2 ** 30);
    const { options } = yield { choices: [], random: { seed: mixed ^ (mixed >>> 16) || 1, odds, allowed } };
    points += (options.length - points) / (i + 1);
  }
}

export function* replay(choices: readonly number[]): Search {
  yield { choices };
}
