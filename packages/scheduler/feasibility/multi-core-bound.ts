/**
 * A response-time bound for any mix of threads and handlers on any number of cores.
 *
 * A job is delayed only while its interferers occupy a certain number of cores, and no interferer occupies more than
 * one core. Each interferer's workload depends on its own response time. So all response times start at their costs and
 * rise together until none changes. The result is sound because the first job ever to exceed its bound would contradict
 * that fixed point.
 */
import { type Interferers, interferersOf, workload } from './interference.ts';
import type { Budget, Load, Responses, System } from './model.ts';

/** The total number of interferers that the analysis examines before it gives up. That many take under a second. */
const MAX_STEPS = 5_000_000;

/** Sums of nanoseconds stay exact as numbers up to here, which is 13 days. */
const MAX_EXACT_NS = 2 ** 50;

/**
 * The longest time for which these amounts of work can keep `cores` cores busy, if each amount runs on one core at a
 * time.
 */
function maxBusyTime(amounts: readonly number[], cores: number): number {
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
  { cores, recurring, once }: Interferers,
  responses: ReadonlyMap<Load, number>,
): number {
  const membersPerBudget = new Map<Budget | null, number>();
  for (const { budget } of recurring)
    if (budget !== null) membersPerBudget.set(budget, (membersPerBudget.get(budget) ?? 0) + 1);
  const amounts = recurring.map((interferer) =>
    Math.ceil(
      workload(interferer, responses.get(interferer)!, span) / (membersPerBudget.get(interferer.budget) ?? 1),
    ),
  );
  return maxBusyTime([...amounts, ...once.map(({ cost }) => Number(cost))], cores);
}

/** Tightens the `known` bounds. Returns null if the analysis would exceed `MAX_STEPS`. */
export function multiCoreBound(system: System, known: Responses): Responses | null {
  const { loads } = system;
  if (loads.length ** 2 > MAX_STEPS) return null;
  const knownBounds = new Map(loads.map((load, i) => [load, Number(known[i] ?? Infinity)]));
  const unresolved = new Map(
    loads
      .filter(({ period, sharesLoop }) => period !== null && !sharesLoop)
      .map((load) => [load, interferersOf(load, system)]),
  );
  const responses = new Map(
    loads.map((load) => [load, unresolved.has(load) ? Number(load.cost) : knownBounds.get(load)!]),
  );
  for (let steps = 0, changed = true; changed;) {
    changed = false;
    for (const [load, interferers] of unresolved) {
      for (let span = responses.get(load)!; ;) {
        if ((steps += 1 + interferers.recurring.length + interferers.once.length) > MAX_STEPS) return null;
        const needed = Number(load.cost) + delayWithin(span, interferers, responses);
        // A job that outlasts its period could also wait for the load's previous job, which this bound does not count.
        const fails = needed > Math.min(Number(load.period), knownBounds.get(load)!, MAX_EXACT_NS);
        if (!fails && needed <= span) break;
        changed = true;
        responses.set(load, (span = fails ? knownBounds.get(load)! : needed));
        if (fails && unresolved.delete(load)) break;
      }
    }
  }
  return loads.map((load, i) => (unresolved.has(load) ? BigInt(responses.get(load)!) : known[i]));
}
