/** Records a pool's calls and queue for `escapement run`. Callers test `tracing` first. */
import { nowStamp } from '../base/index.ts';
import { CallEnding, labelOf, traceBuffer, traceEvent, TraceType } from '../memory/index.ts';
import { CallWord, ExecutionWord, Outcome, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { nameOfEntry } from './snapshot.ts';

/** A thread is a worker of at most one pool, so these are keyed by addresses alone: of a task's entry, and of an execution. */
const labels = new Map<number, number>();
const begun = new Map<number, { label: number; start: number; waitedNs: number }>();

/** The tokens of waits and jobs are all above -2³². */
function tokenOf(execution: number): number {
  return -(2 ** 32) - execution;
}

export function traceQueue({ memory, settings }: PoolMemory): void {
  traceBuffer(`queue of pool ${settings.name}`, true, [{ memory, settings }]);
}

/**
 * The caller is in a transaction. A call whose module must be loaded begins twice, and the second record replaces the first. So the
 * loading is part of the call's wait, unless the call ends there.
 */
export function traceCallStart(pool: PoolMemory, execution: number, nowMs: number): void {
  const { words } = pool;
  const entry = words[execution + ExecutionWord.TASK];
  if (!labels.has(entry)) labels.set(entry, labelOf([nameOfEntry(pool, entry), pool.settings.name]));
  const submittedAtMs = pool.getFloat(words[execution + ExecutionWord.CALL] + CallWord.SUBMITTED_AT);
  const [label, start, waitedNs] = [
    labels.get(entry)!,
    1e6 * nowMs,
    1e6 * Math.max(nowMs - submittedAtMs, 0),
  ];
  begun.set(execution, { label, start, waitedNs });
  traceEvent(TraceType.CALL, label, tokenOf(execution), start, Infinity, waitedNs, CallEnding.UNFINISHED);
}

function cancellationOf({ words }: PoolMemory, execution: number): CallEnding | null {
  const outcome: Outcome = words[execution + ExecutionWord.CANCELLED];
  if (outcome === Outcome.PENDING) return null;
  return outcome === Outcome.TIMED_OUT ? CallEnding.TIMED_OUT : CallEnding.CANCELLED;
}

/** The caller is in the transaction that ends the execution. */
export function traceCallEnd(pool: PoolMemory, execution: number, outcome: Outcome, nowMs: number): void {
  const { label, start, waitedNs } = begun.get(execution)!;
  const ending =
    cancellationOf(pool, execution) ?? (outcome === Outcome.VALUE ? CallEnding.RETURNED : CallEnding.THREW);
  traceEvent(TraceType.CALL, label, tokenOf(execution), start, 1e6 * nowMs, waitedNs, ending);
}

/** On the manager, which is about to terminate a worker because this cancelled call has outlasted its grace. */
export function traceTermination(pool: PoolMemory, execution: number): void {
  const thread = pool.words[pool.words[execution + ExecutionWord.WORKER] + WorkerWord.THREAD];
  const now = nowStamp();
  traceEvent(
    TraceType.TERMINATION,
    0,
    tokenOf(execution),
    now,
    now,
    thread,
    cancellationOf(pool, execution)!,
  );
}
