/** Which schedules to run. A schedule is the list of its choices that are not the default. */
import type { Plan, Run } from './director.ts';
import { Act, FREE_SWITCH, optionsFor, partsOf } from './layout.ts';

/** Gives a plan, and is given the run. `repeat` marks one that is run again only to learn its options. */
export type Search = Generator<Plan & { readonly repeat?: boolean }, void, Run>;

function* costingExactly(
  choices: readonly number[],
  follows: Int32Array,
  left: number,
  allowed: number,
): Search {
  const { options } = yield { choices, follows, repeat: left > 0 };
  const first = choices.length === 0 ? 0 : partsOf(choices.at(-1)!)[0] + 1;
  for (let point = first; point < options.length; point++) {
    const free = (options[point] & FREE_SWITCH) === 0 ? 0 : optionsFor(Act.RUN, 15);
    for (let bits = options[point] & (left > 0 ? allowed : free); bits !== 0; bits &= bits - 1) {
      const bit = bits & -bits;
      const choice = (point << 5) | (31 - Math.clz32(bit));
      yield* costingExactly(
        [...choices, choice],
        options.subarray(0, point + 1),
        (bit & free) === 0 ? left - 1 : left,
        allowed,
      );
    }
  }
}

/** Every schedule with at most `bound` preemptions and faults, the simplest first. */
export function* enumerate(bound: number, allowed: number): Search {
  const { options } = yield { choices: [], repeat: true };
  for (let cost = 0; cost <= bound; cost++) yield* costingExactly([], options, cost, allowed);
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
