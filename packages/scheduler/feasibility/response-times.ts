/**
 * Bounds response times. The textbook analysis is used where the runtime matches its model exactly. Otherwise each load
 * gets the smallest of the bounds that apply, including the single-core and the multi-core bound.
 */
import { solve } from '../../analysis/index.ts';
import { multiCoreBound } from './multi-core-bound.ts';
import { type Load, meetsDeadlines, minOf, type System } from './model.ts';
import { type Bounds, hasTies, responsesOf, singleCoreBound, taskOf } from './single-core-bound.ts';

/**
 * The textbook models fit two cases: only threads, which the OS preempts; and only handlers that never preempt, each of
 * which has a core while it runs. Returns null in any other case.
 */
function boundByTextbook(system: System, verdictOnly: boolean): Bounds | null {
  const { loads, queued, lanes, order } = system;
  const preemptive = queued.length === 0;
  if (!preemptive && (system.preempt || queued.length < loads.length || lanes > system.cores)) return null;
  const cores = preemptive ? system.cores : lanes;
  if (
    loads.some(
      ({ budget, period, sharesLoop }) => budget !== null || (cores > 1 && (period === null || sharesLoop)),
    )
  )
    return null;
  const policy = !preemptive && order === 'deadline' ? 'edf' : 'fp';
  const tasks = loads.map((load) => taskOf(load, preemptive ? load.osPriority : load.rank));
  const { exact, gaveUp, responses } = solve(
    tasks,
    { policy, preemptive, cores, time: 'continuous' },
    { verdictOnly },
  );
  const isExact = exact && cores === 1 && !hasTies(system);
  return { responses: responsesOf(loads, responses), exact: isExact, gaveUp };
}

function bestBound(system: System, verdictOnly: boolean): Bounds {
  const isSettled = ({ exact, responses }: Bounds): boolean =>
    exact || (verdictOnly && meetsDeadlines(system.loads, responses));
  const textbook = boundByTextbook(system, verdictOnly);
  if (textbook !== null && isSettled(textbook)) return textbook;
  const single = singleCoreBound(system, verdictOnly);
  if (isSettled(single)) return single;
  const known = single.responses.map((response, i) => {
    const other = textbook?.responses[i] ?? null;
    return response === null || other === null ? (response ?? other) : minOf(response, other);
  });
  const best = multiCoreBound(system, known);
  return {
    responses: best ?? known,
    exact: false,
    gaveUp: best === null || single.gaveUp || !!textbook?.gaveUp,
  };
}

/** With `verdictOnly`, the analysis may stop tightening a bound once the bound meets its deadline. */
export function boundResponses(system: System, verdictOnly: boolean): Bounds {
  const { loads, queued, lanes, cores } = system;
  const threads = loads.filter((load) => !load.queuesForLane);
  if (system.preempt || queued.length === 0 || threads.length === 0 || lanes + threads.length > cores)
    return bestBound(system, verdictOnly);

  // There is a core for each lane and each thread, so neither kind delays the other.
  const responses = new Map<Load, bigint | null>();
  const parts = [
    { ...system, loads: queued, cores: lanes },
    { ...system, loads: threads, queued: [], cores: cores - lanes },
  ].map((part) => {
    const bounds = bestBound(part, verdictOnly);
    part.loads.forEach((load, i) => responses.set(load, bounds.responses[i]));
    return bounds;
  });
  return {
    responses: loads.map((load) => responses.get(load)!),
    exact: parts.every(({ exact }) => exact),
    gaveUp: parts.some(({ gaveUp }) => gaveUp),
  };
}
