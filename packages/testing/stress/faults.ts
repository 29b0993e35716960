/**
 * What an injector shares with the thread that strikes for it.
 *
 *   | mutex | STOPPED | a count for each of FAULTS |
 *
 * FAULT-1  The striker reads STOPPED, strikes and counts under the mutex. So once `stop()` has set it there, the counts are final.
 */
import { MutexWord, type Words } from '../../memory/index.ts';
import type { RecordMemory } from '../../threads/index.ts';

/**
 * - `'interrupt'` calls the thread's `interrupt()`.
 * - `'timeout'` makes its current or next wait that has a timeout run out at once. Sleeps and untimed waits go on.
 * - `'kill'` calls its `terminate()`.
 */
export type Fault = 'interrupt' | 'timeout' | 'kill';

export const FAULTS: readonly Fault[] = ['interrupt', 'timeout', 'kill'];

/** How many of each fault were injected. */
export type FaultCounts = Record<Fault, number>;

export const enum InjectionWord {
  MUTEX,
  STOPPED = MutexWord.SIZE,
  COUNTS = STOPPED + 1,
  SIZE = COUNTS + 3,
}

export function countAt(fault: Fault): number {
  return InjectionWord.COUNTS + FAULTS.indexOf(fault);
}

export interface Injection {
  readonly key: number;
  readonly words: Words;
  readonly seed: number;
  /** The mean time between faults of each kind that is wanted. */
  readonly intervalsMs: readonly (readonly [Fault, number])[];
}

/** Adds targets to an injection. The first one starts it. */
export interface Assignment {
  readonly injection: Injection;
  readonly targets: readonly RecordMemory[];
}
