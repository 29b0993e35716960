/** Ranks an event's handlers, and releases them when the event fires. */
import { IllegalStateError } from '../../base/index.ts';
import { load } from '../../memory/index.ts';
import { GlobalWord } from '../state/global-layout.ts';
import { EventWord, RecordKind, RecordWord, type SchedulableIndex } from '../state/layout.ts';
import { drop, isCurrent, type Ref, type SchedulableRef } from '../state/lifetime.ts';
import { membersOf, removeMember } from '../state/members.ts';
import { events, globals, schedulables } from '../state/memory.ts';
import { hasReleaseOrGroup, kindOf } from '../state/parameters.ts';
import { beginBatch, endBatch, lock, unlock } from '../state/record-lock.ts';
import { keyOf, levelOf } from './runnable.ts';
import { type Cause, deliver, ReleaseResult } from './release.ts';

export function destroyedError(what: string): IllegalStateError {
  return new IllegalStateError(`This ${what} has been destroyed. Make a new one.`);
}

/** Runs `action` under the record's lock, unless the record has been destroyed. */
export function withRecord<Index extends number, T>(ref: Ref<Index>, action: (index: Index) => T): T {
  const { table, index } = ref;
  lock(table, index);
  try {
    if (!isCurrent(ref)) throw destroyedError(table === events ? 'event or timer' : 'handler');
    return action(index);
  } finally {
    unlock(table, index);
  }
}

/**
 * Sorts releases with the most urgent first, so that a lane which is already awake cannot take them out of order. The
 * ranks are read without the handlers' locks, and so may be out of date. Items of equal rank keep their order. Without
 * `stampOf`, all the releases are taken to have arrived together.
 */
export function byRank<T>(
  items: T[],
  handlerOf: (item: T) => SchedulableIndex,
  stampOf?: (item: T) => number,
): T[] {
  if (items.length < 2) return items;
  return items
    .map((item) => ({
      item,
      level: levelOf(handlerOf(item)),
      key: keyOf(handlerOf(item), stampOf?.(item) ?? 0),
    }))
    .sort((a, b) => b.level - a.level || Number(b.key > a.key) - Number(b.key < a.key))
    .map(({ item }) => item);
}

/** The caller holds the event's lock. */
export function rankedHandlers(event: number): SchedulableIndex[] {
  return byRank(membersOf(event) as SchedulableIndex[], (handler) => handler);
}

/** A thread's copy of an event's handlers, which lets the thread fire the event without taking the event's lock. */
export interface HandlerSnapshot {
  readonly version: number;
  readonly reranks: number;
  readonly handlers: readonly SchedulableRef[];
}

export function handlerSnapshotOf(event: Ref, cached: HandlerSnapshot | undefined): HandlerSnapshot {
  const reranks = load(globals, GlobalWord.RERANKS);
  const fresh =
    cached !== undefined &&
    cached.version === events.load(event.index, EventWord.VERSION) &&
    (cached.handlers.length < 2 || cached.reranks === reranks) &&
    isCurrent(event);
  if (fresh) return cached;
  const destroyed: number[] = [];
  const snapshot = withRecord(event, (index) => {
    const handlers: SchedulableRef[] = [];
    for (const schedulable of rankedHandlers(index)) {
      handlers.push({
        table: schedulables,
        index: schedulable,
        generation: schedulables.load(schedulable, RecordWord.GENERATION),
      });
      if (schedulables.load(schedulable, RecordWord.DESTROYED) === 0) continue;
      handlers.pop();
      if (removeMember(index, schedulable)) destroyed.push(schedulable);
    }
    return { version: events.get(index, EventWord.VERSION), reranks, handlers };
  });
  for (const schedulable of destroyed) drop(schedulables, schedulable);
  return snapshot;
}

/** Whether the handler can run without the scheduler worker or a lane. This reads the record without its lock. */
export function isSelfSufficient(schedulable: SchedulableIndex): boolean {
  return kindOf(schedulable) === RecordKind.LOCAL && !hasReleaseOrGroup(schedulable);
}

export interface Refusal {
  readonly handler: SchedulableRef;
  readonly result: ReleaseResult;
}

/** Releases every handler. Returns the first refusal that must be reported to the caller, or null. */
export function releaseAll(handlers: readonly SchedulableRef[], cause: Cause): Refusal | null {
  let refusal: Refusal | null = null;
  beginBatch();
  try {
    for (const handler of handlers) {
      const result = deliver(handler.index, handler.generation, cause);
      if (result !== ReleaseResult.ACCEPTED) refusal ??= { handler, result };
    }
  } finally {
    endBatch();
  }
  return refusal;
}
