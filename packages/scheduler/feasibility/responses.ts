/** Response times: from the textbook analysis where the runtime is just its model, and otherwise the best of two general bounds. */
import { solve } from '../../analysis/index.ts';
import { boundOnEveryCore } from './every-core.ts';
import { least, type Load, meetsDeadlines, type System } from './model.ts';
import { boundOnOneCore, type Bounds, hasTies, responsesOf, taskOf } from './one-core.ts';

/** Threads alone are preempted by the OS, and handlers alone that never preempt each have a core while they run. */
function boundByTextbook(system: System, verdictOnly: boolean): Bounds | null {
  const { loads, queued, lanes, order } = system;
  const preemptive = queued.length === 0;
  if (!preemptive && (system.preempt || queued.length < loads.length || lanes > system.cores)) return null;
  const cores = preemptive ? system.cores : lanes;
  if (
    loads.some(({ budget, period, serial }) => budget !== null || (cores > 1 && (period === null || serial)))
  )
    return null;
  const policy = !preemptive && order === 'deadline' ? 'edf' : 'fp';
  const tasks = loads.map((load) => taskOf(load, preemptive ? load.level : load.rank));
  const { exact, gaveUp, responses } = solve(
    tasks,
    { policy, preemptive, cores, time: 'continuous' },
    { verdictOnly },
  );
  const isExact = exact && cores === 1 && !hasTies(system);
  return { responses: responsesOf(loads, responses), exact: isExact, gaveUp };
}

function boundTogether(system: System, verdictOnly: boolean): Bounds {
  const isSettled = ({ exact, responses }: Bounds): boolean =>
    exact || (verdictOnly && meetsDeadlines(system.loads, responses));
  const textbook = boundByTextbook(system, verdictOnly);
  if (textbook !== null && isSettled(textbook)) return textbook;
  const single = boundOnOneCore(system, verdictOnly);
  if (isSettled(single)) return single;
  const known = single.responses.map((response, i) => {
    const other = textbook?.responses[i] ?? null;
    return response === null || other === null ? (response ?? other) : least(response, other);
  });
  const best = boundOnEveryCore(system, known);
  return {
    responses: best ?? known,
    exact: false,
    gaveUp: best === null || single.gaveUp || !!textbook?.gaveUp,
  };
}

/** With `verdictOnly`, a bound may be no better than it needs to be to meet its deadline. */
export function boundResponses(system: System, verdictOnly: boolean): Bounds {
  const { loads, queued, lanes, cores } = system;
  const threads = loads.filter((load) => !load.queues);
  if (system.preempt || queued.length === 0 || threads.length === 0 || lanes + threads.length > cores)
    return boundTogether(system, verdictOnly);

  // There is a core for each lane and each thread, so neither kind delays the other.
  const responses = new Map<Load, bigint | null>();
  const parts = [
    { ...system, loads: queued, cores: lanes },
    { ...system, loads: threads, queued: [], cores: cores - lanes },
  ].map((part) => {
    const bounds = boundTogether(part, verdictOnly);
    part.loads.forEach((load, i) => responses.set(load, bounds.responses[i]));
    return bounds;
  });
  return {
    responses: loads.map((load) => responses.get(load)!),
    exact: parts.every(({ exact }) => exact),
    gaveUp: parts.some(({ gaveUp }) => gaveUp),
  };
}
