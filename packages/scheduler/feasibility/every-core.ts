/**
 * A bound for any mix of threads and handlers on any number of cores. A job is delayed only while its rivals fill some
 * number of cores, and no rival fills more than one. Each rival's work depends on its own response time, so all of them
 * rise together from their costs until none changes; the first job ever to pass its bound would contradict that.
 */
import { type Rivals, rivalsOf, workload } from './interference.ts';
import type { Budget, Load, Responses, System } from './model.ts';

/** How many rivals it looks at in all before it gives up. That takes under a second. */
const MAX_STEPS = 5_000_000;

/** Sums of nanoseconds stay exact as numbers up to here, which is 13 days. */
const LONGEST = 2 ** 50;

/** The longest time for which these amounts of work can fill `cores` cores, each running on one at a time. */
function longestFill(amounts: readonly number[], cores: number): number {
  for (let time = Number.MAX_VALUE, longer = -1; ;) {
    let [count, rest] = [0, 0];
    for (const amount of amounts) {
      if (amount > time) count++;
      else rest += amount;
    }
    if (count >= cores || count === longer) return count >= cores && longer < 0 ? Infinity : time;
    [time, longer] = [Math.ceil(rest / (cores - count)), count];
  }
}

function delayWithin(
  span: number,
  { cores, always, once }: Rivals,
  responses: ReadonlyMap<Load, number>,
): number {
  const sharers = new Map<Budget | null, number>();
  for (const { budget } of always) if (budget !== null) sharers.set(budget, (sharers.get(budget) ?? 0) + 1);
  const amounts = always.map((rival) =>
    Math.ceil(workload(rival, responses.get(rival)!, span) / (sharers.get(rival.budget) ?? 1)),
  );
  return longestFill([...amounts, ...once.map(({ cost }) => Number(cost))], cores);
}

/** Improves on bounds that are `known`. Returns null if it gave up. */
export function boundOnEveryCore(system: System, known: Responses): Responses | null {
  const { loads } = system;
  if (loads.length ** 2 > MAX_STEPS) return null;
  const ceilings = new Map(loads.map((load, i) => [load, Number(known[i] ?? Infinity)]));
  const open = new Map(
    loads
      .filter(({ period, serial }) => period !== null && !serial)
      .map((load) => [load, rivalsOf(load, system)]),
  );
  const responses = new Map(
    loads.map((load) => [load, open.has(load) ? Number(load.cost) : ceilings.get(load)!]),
  );
  for (let steps = 0, changed = true; changed;) {
    changed = false;
    for (const [load, rivals] of open) {
      for (let span = responses.get(load)!; ;) {
        if ((steps += 1 + rivals.always.length + rivals.once.length) > MAX_STEPS) return null;
        const needed = Number(load.cost) + delayWithin(span, rivals, responses);
        // Past its period it could also wait for its own last job, which is not counted here.
        const fails = needed > Math.min(Number(load.period), ceilings.get(load)!, LONGEST);
        if (!fails && needed <= span) break;
        changed = true;
        responses.set(load, (span = fails ? ceilings.get(load)! : needed));
        if (fails && open.delete(load)) break;
      }
    }
  }
  return loads.map((load, i) => (open.has(load) ? BigInt(responses.get(load)!) : known[i]));
}
