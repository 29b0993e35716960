/** An event's handlers, and firing them. */
import { IllegalStateError } from '../../base/index.ts';
import { load } from '../../memory/index.ts';
import { Board } from '../state/global-layout.ts';
import { EventWord, Kind, RecordWord } from '../state/layout.ts';
import { drop, isCurrent, type Ref } from '../state/lifetime.ts';
import { membersOf, removeMember } from '../state/members.ts';
import { board, events, schedulables } from '../state/memory.ts';
import { isGoverned, kindOf } from '../state/parameters.ts';
import { beginBatch, endBatch, lock, unlock } from '../state/record-lock.ts';
import { keyOf, levelOf } from './offer.ts';
import { type Cause, deliver, Verdict } from './release.ts';

export function destroyedError(what: string): IllegalStateError {
  return new IllegalStateError(`This ${what} has been destroyed. Make a new one.`);
}

/** Runs `action` under the record's lock, unless the record has been destroyed. */
export function withRecord<T>(ref: Ref, action: (index: number) => T): T {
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
 * Most urgent first, so that a lane which is awake already cannot take them out of order. The ranks are read without the
 * handlers' locks, and so may be out of date. Equals keep their order. Without `stampOf`, the releases arrived together.
 */
export function byRank<T>(items: T[], handlerOf: (item: T) => number, stampOf?: (item: T) => number): T[] {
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
export function rankedHandlers(event: number): number[] {
  return byRank(membersOf(event), Number);
}

/** A thread's copy of an event's handlers, which lets it fire without the event's lock. */
export interface Roster {
  readonly version: number;
  readonly reranks: number;
  readonly handlers: readonly Ref[];
}

export function rosterOf(event: Ref, known: Roster | undefined): Roster {
  const reranks = load(board, Board.RERANKS);
  const fresh =
    known !== undefined &&
    known.version === events.load(event.index, EventWord.VERSION) &&
    (known.handlers.length < 2 || known.reranks === reranks) &&
    isCurrent(event);
  if (fresh) return known;
  const destroyed: number[] = [];
  const roster = withRecord(event, (index) => {
    const handlers: Ref[] = [];
    for (const s of rankedHandlers(index)) {
      handlers.push({
        table: schedulables,
        index: s,
        generation: schedulables.load(s, RecordWord.GENERATION),
      });
      if (schedulables.load(s, RecordWord.DESTROYED) === 0) continue;
      handlers.pop();
      if (removeMember(index, s)) destroyed.push(s);
    }
    return { version: events.get(index, EventWord.VERSION), reranks, handlers };
  });
  for (const s of destroyed) drop(schedulables, s);
  return roster;
}

/** Whether it can run with no help from the scheduler worker or a lane. It is read without the lock. */
export function isSelfSufficient(s: number): boolean {
  return kindOf(s) === Kind.LOCAL && !isGoverned(s);
}

export interface Refusal {
  readonly handler: Ref;
  readonly verdict: Verdict;
}

/** Releases them all, and returns the first that refused with a complaint. */
export function releaseAll(handlers: readonly Ref[], cause: Cause): Refusal | null {
  let refusal: Refusal | null = null;
  beginBatch();
  try {
    for (const handler of handlers) {
      const verdict = deliver(handler.index, handler.generation, cause);
      if (verdict !== Verdict.ACCEPTED) refusal ??= { handler, verdict };
    }
  } finally {
    endBatch();
  }
  return refusal;
}
