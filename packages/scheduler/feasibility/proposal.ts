/**
 * Proposed changes to parameters. While a scheduler is asked whether a change is feasible, the getters on this thread
 * answer as if the change had been made. Shared memory is not written, so no running job ever sees a refused change.
 */
import { onExplorerReset } from '../../base/index.ts';
import { Mutex } from '../../memory/index.ts';
import { GlobalWord } from '../state/global-layout.ts';
import { SchedWord } from '../state/layout.ts';
import type { Ref } from '../state/lifetime.ts';
import { globals, resources } from '../state/memory.ts';

export type Change = readonly [record: Ref, field: number, value: unknown];

const mutex = new Mutex(globals, GlobalWord.FEASIBILITY);
let depth = 0;
onExplorerReset(() => (depth = 0));
let changes: ReadonlyMap<number, unknown> = new Map();

/** Runs `action` while no other thread can change or test any feasibility set. The lock is re-entrant. */
export function withFeasibilityLock<T>(action: () => T): T {
  if (depth === 0) mutex.lock();
  depth++;
  try {
    return action();
  } finally {
    if (--depth === 0) mutex.unlock();
  }
}

function keyOf({ table, index }: Ref, field: number): number {
  return (index * SchedWord.SIZE + field) * 2 + (table === resources ? 1 : 0);
}

export function withProposed<T>(proposed: readonly Change[], action: () => T): T {
  const outer = changes;
  changes = new Map([
    ...outer,
    ...proposed.map(([ref, field, value]) => [keyOf(ref, field), value] as const),
  ]);
  try {
    return action();
  } finally {
    changes = outer;
  }
}

/** Returns undefined unless a change to that field is currently proposed. */
export function proposedValue<T>(ref: Ref, field: number): T | undefined {
  return changes.size === 0 ? undefined : (changes.get(keyOf(ref, field)) as T);
}
