/**
 * Trying out parameters. While a scheduler is asked whether a change is feasible, the getters on this thread answer as if
 * it had been made. Nothing shared is touched, so a refused change is never seen by anything that runs.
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

/** Keeps other threads from changing any feasibility set, or testing one. It is re-entrant. */
export function exclusively<T>(action: () => T): T {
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

/** Undefined unless a change to that field is being tried. */
export function proposedValue<T>(ref: Ref, field: number): T | undefined {
  return changes.size === 0 ? undefined : (changes.get(keyOf(ref, field)) as T);
}
