/** Checks the history of a pool round against what a pool promises. */
import { CallField, Ending, type PoolHistory } from './pool-history.ts';
import { LONG_GRACE_MS, type PoolPlan } from './pool-plan.ts';
import { emptyTally, type Tally } from './tally.ts';

/** What is known of a round apart from its history. */
export interface PoolFacts {
  /** How many workers the injector killed. */
  readonly kills: number;
  /** From the pool's `stats()`: the round's calls that it settled, and the workers that it replaced. */
  readonly settled: number;
  readonly replaced: number;
}

/** `facts` is null for a round that was abandoned, whose counts mean nothing. */
export function auditPool(plan: PoolPlan, history: PoolHistory, facts: PoolFacts | null): Tally {
  const tally = emptyTally();
  const ids = Array.from({ length: history.callCount() }, (_, id) => id);
  const endedAs = (ending: Ending): number[] =>
    ids.filter((id) => history.get(id, CallField.ENDING) === ending);
  const count = (ending: Ending): number => endedAs(ending).length;
  for (const id of ids) auditCall(plan, (field) => history.get(id, field), tally);
  tally.reordered = countKeyViolations(history, ids);
  tally.cutShort.aborted = count(Ending.ABORTED);
  tally.cutShort.timedOut = count(Ending.TIMED_OUT);
  const [refused, died] = [count(Ending.REFUSED), endedAs(Ending.WORKER_DIED)];
  tally.poolCalls = {
    made: ids.length,
    finished: count(Ending.OWN_RESULT),
    refused,
    workerDied: died.length,
  };
  if (facts === null) return tally;

  // A promise cannot show a second settlement, but the pool's own count does. A dead caller's call may not have been made.
  const mostSettled = ids.length - refused;
  tally.duplicated += Math.max(facts.settled - mostSettled, 0);
  tally.lost += Math.max(mostSettled - count(Ending.UNKNOWN) - facts.settled, 0);
  tally.spurious += countUnexplainedDeaths(plan, history, died, facts);
  return tally;
}

function auditCall(plan: PoolPlan, get: (field: CallField) => number, tally: Tally): void {
  const [ending, starts, cancelledAt] = [CallField.ENDING, CallField.STARTS, CallField.CANCELLED_AT].map(get);
  if (starts > 1 || ending === Ending.SETTLED_TWICE) tally.duplicated++;
  if (ending === Ending.WRONG_RESULT || get(CallField.SAW_DAMAGE) === 1) tally.torn++;
  // A worker takes a call and enters its task with no other task's code in between. So if the worker took a stamp after the
  // cancellation and before the task, the call was cancelled before it started.
  const startedLate = cancelledAt !== 0 && get(CallField.PREVIOUS_STAMP) > cancelledAt;
  if (starts > 0 && (startedLate || ending === Ending.REFUSED)) tally.uncancelled++;
  if (ending === Ending.UNEXPLAINED) tally.spurious++;
  if (ending !== Ending.OWN_RESULT) return;
  // A cancelled call never gives its own result, so what this call saw was meant for another call.
  const sawInterrupt = get(CallField.SAW_INTERRUPT) === 1 && !plan.workerFaults.includes('interrupt');
  if (sawInterrupt || get(CallField.SAW_ABORT) === 1) tally.spurious++;
}

/** Counts the calls that started while another with their key was running, or after a later one of the same caller and key. */
function countKeyViolations(history: PoolHistory, ids: readonly number[]): number {
  const startOf = (id: number): number => history.get(id, CallField.STARTED_AT);
  const started = ids.filter((id) => history.get(id, CallField.KEY) !== 0 && startOf(id) !== 0);
  const lastOfKey = new Map<number, number>();
  const lastOfCaller = new Map<string, number>();
  const overlaps = (earlier: number, later: number): boolean => {
    const endedAt = history.get(earlier, CallField.ENDED_AT);
    if (endedAt !== 0) return endedAt > startOf(later);
    // A task that never ended lost its thread, which can have started nothing afterwards.
    return history.get(earlier, CallField.THREAD) === history.get(later, CallField.THREAD);
  };
  let violations = 0;
  for (const id of started.sort((a, b) => startOf(a) - startOf(b))) {
    const key = history.get(id, CallField.KEY);
    const caller = `${key} ${history.get(id, CallField.CALLER)}`;
    const previous = lastOfKey.get(key);
    if ((previous !== undefined && overlaps(previous, id)) || (lastOfCaller.get(caller) ?? -1) > id)
      violations++; // LEDGER-1
    lastOfKey.set(key, id);
    lastOfCaller.set(caller, id);
  }
  return violations;
}

/** Counts the workers that calls lost, and the calls that failed without starting, beyond what the kills explain. */
function countUnexplainedDeaths(
  { options, work }: PoolPlan,
  history: PoolHistory,
  died: readonly number[],
  { kills, replaced }: PoolFacts,
): number {
  // At the end of a grace the pool itself kills a worker, and so fails any other call that shares the worker.
  const isShared = options.concurrency > 1 || work.some((each) => each.startsWith('fork'));
  const deaths = isShared && options.grace < LONG_GRACE_MS ? Math.max(kills, replaced) : kills;
  const threads = died.map((id) => history.get(id, CallField.THREAD));
  const unstarted = threads.filter((thread) => thread === 0).length;
  // A death may come just before a task's first statement, or for the second time while a worker loads the task.
  const mostUnstarted = deaths * (options.concurrency + 1);
  const lostThreads = new Set(threads.filter((thread) => thread !== 0)).size;
  return Math.max(lostThreads - deaths, 0) + Math.max(unstarted - mostUnstarted, 0);
}
