/**
 * The memory and the messages that an injector shares with the injector thread.
 *
 *   | mutex | STOPPED | a count for each of FAULTS |
 *
 * FAULT-1  The injector thread holds the mutex while it reads STOPPED, injects a fault and counts it. So the counts are
 *          final once `stop()` has set STOPPED under the mutex.
 * FAULT-2  The injector thread posts the record of a pool's worker to the injector before it makes the worker a target. So
 *          `stop()` finds every thread that has had a fault.
 */
import type { MessagePort } from 'node:worker_threads';
import { MutexWord, type Words } from '../../memory/index.ts';
import type { PoolAddress } from '../../pool/index.ts';
import type { RecordMemory } from '../../threads/index.ts';

/**
 * A fault that can be injected into a thread.
 *
 * - `'interrupt'` calls the thread's `interrupt()`.
 * - `'timeout'` makes the thread's current or next timed wait time out at once. Sleeps and untimed waits are not
 *   affected.
 * - `'kill'` calls the thread's `terminate()`.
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

/** Tells the injector thread to add targets to an injection. The first message for an injection also starts it. */
export interface TargetsMessage {
  readonly injection: Injection;
  readonly targets: readonly RecordMemory[];
  /** Pools whose workers are targets, each with the port for FAULT-2. */
  readonly pools: readonly { readonly address: PoolAddress; readonly port: MessagePort }[];
}
