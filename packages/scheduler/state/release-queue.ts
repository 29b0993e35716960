/**
 * A handler's pending releases, oldest first. The caller holds the handler's lock.
 *
 *   chunk  | next | serial number of its first entry | … | 15 entries |
 *   entry  | arrival stamp | sequence number | 1 if it arrived before the minimum inter-arrival time had passed |
 *
 * PENDING-1  Advancing TAIL adds a release, and advancing HEAD removes one. If a thread dies while it links or trims a
 *            chunk, later calls skip that chunk.
 */
import { type SchedulableIndex, SchedWord } from './layout.ts';
import { QUEUE_WORDS, queues, schedulables } from './memory.ts';

const NEXT = 0;
const BASE = 1;
const ENTRY_WORDS = 4;
const SEQUENCE = 2;
const EARLY = 3;
const ENTRIES = QUEUE_WORDS / ENTRY_WORDS - 1;

/** The offset of an entry in `queues.words`. */
export type Entry = number;

export function pendingCount(schedulable: SchedulableIndex): number {
  const at = schedulables.at(schedulable);
  const { words } = schedulables;
  return (words[at + SchedWord.TAIL] - words[at + SchedWord.HEAD]) | 0;
}

function find(from: number, serial: number): Entry {
  for (let at = queues.at(from); ; at = queues.at(queues.words[at + NEXT])) {
    const offset = (serial - queues.words[at + BASE]) | 0;
    if (offset < ENTRIES) return at + ENTRY_WORDS * (1 + offset);
  }
}

export function oldest(schedulable: SchedulableIndex): Entry {
  const at = schedulables.at(schedulable);
  const { words } = schedulables;
  return find(words[at + SchedWord.FIRST], words[at + SchedWord.HEAD]);
}

export function arrivalOf(entry: Entry): number {
  return queues.floats[entry >> 1];
}

export function sequenceOf(entry: Entry): number {
  return queues.words[entry + SEQUENCE];
}

export function cameEarly(entry: Entry): boolean {
  return queues.words[entry + EARLY] === 1;
}

/** Appends a chunk, and returns its offset; or 0 if there is no room. */
function extend(schedulable: SchedulableIndex, tail: number): number {
  const last = schedulables.get(schedulable, SchedWord.LAST);
  const chunk = queues.reuse() || queues.fresh();
  if (chunk === 0) return 0;
  queues.store(chunk, NEXT, 0);
  queues.set(chunk, BASE, tail);
  if (last === 0) schedulables.set(schedulable, SchedWord.FIRST, chunk);
  else queues.set(last, NEXT, chunk);
  schedulables.set(schedulable, SchedWord.LAST, chunk);
  return queues.at(chunk);
}

/** Returns false if there is no room. */
export function append(
  schedulable: SchedulableIndex,
  arrival: number,
  sequence: number,
  early: boolean,
): boolean {
  const at = schedulables.at(schedulable);
  const { words } = schedulables;
  const tail = words[at + SchedWord.TAIL];
  let chunk = queues.at(words[at + SchedWord.LAST]);
  if (chunk !== 0 && tail === words[at + SchedWord.HEAD]) {
    if (words[at + SchedWord.FIRST] !== words[at + SchedWord.LAST]) trim(schedulable);
    queues.words[chunk + BASE] = tail;
  } else if (chunk === 0 || ((tail - queues.words[chunk + BASE]) | 0) >= ENTRIES) {
    if ((chunk = extend(schedulable, tail)) === 0) return false;
  }
  const entries = queues.words;
  const entry = chunk + ENTRY_WORDS * (1 + ((tail - entries[chunk + BASE]) | 0));
  queues.floats[entry >> 1] = arrival;
  entries[entry + SEQUENCE] = sequence;
  entries[entry + EARLY] = early ? 1 : 0;
  words[at + SchedWord.TAIL] = (tail + 1) | 0; // PENDING-1
  return true;
}

export function replaceNewest(schedulable: SchedulableIndex, arrival: number): void {
  const serial = schedulables.get(schedulable, SchedWord.TAIL) - 1;
  const last = schedulables.get(schedulable, SchedWord.LAST);
  const written = ((serial - queues.get(last, BASE)) | 0) >= 0;
  const entry = find(written ? last : schedulables.get(schedulable, SchedWord.FIRST), serial); // PENDING-1
  queues.floats[entry >> 1] = arrival;
}

/** How many of the oldest releases have been counted as misses. */
export function countedMisses(schedulable: SchedulableIndex): number {
  return Math.max(
    (schedulables.get(schedulable, SchedWord.MISSES_COUNTED) -
      schedulables.get(schedulable, SchedWord.HEAD)) |
      0,
    0,
  );
}

/** The oldest release that has not been counted as a miss; or 0. */
export function oldestNotMissed(schedulable: SchedulableIndex): Entry {
  const counted = countedMisses(schedulable);
  if (counted === pendingCount(schedulable)) return 0;
  return counted === 0
    ? oldest(schedulable)
    : find(
        schedulables.get(schedulable, SchedWord.CURSOR),
        schedulables.get(schedulable, SchedWord.MISSES_COUNTED),
      );
}

export function setMissed(schedulable: SchedulableIndex, entry: Entry): void {
  schedulables.set(schedulable, SchedWord.CURSOR, Math.floor(entry / QUEUE_WORDS));
  schedulables.set(
    schedulable,
    SchedWord.MISSES_COUNTED,
    (schedulables.get(schedulable, SchedWord.HEAD) + countedMisses(schedulable) + 1) | 0,
  );
}

/** Removes the `count` oldest releases. Returns whether the oldest had been counted as a miss. */
export function removeOldest(schedulable: SchedulableIndex, count: number): boolean {
  const at = schedulables.at(schedulable);
  const { words } = schedulables;
  const counted = (words[at + SchedWord.MISSES_COUNTED] - words[at + SchedWord.HEAD]) | 0;
  const head = (words[at + SchedWord.HEAD] + count) | 0;
  words[at + SchedWord.HEAD] = head; // PENDING-1
  if (counted < count) words[at + SchedWord.MISSES_COUNTED] = head;
  if (words[at + SchedWord.FIRST] !== words[at + SchedWord.LAST]) trim(schedulable);
  return counted > 0;
}

function trim(schedulable: SchedulableIndex): void {
  const at = schedulables.at(schedulable);
  const { words } = schedulables;
  const last = words[at + SchedWord.LAST];
  for (let first; (first = words[at + SchedWord.FIRST]) !== last && last !== 0;) {
    const chunk = queues.at(first);
    if (((words[at + SchedWord.HEAD] - queues.words[chunk + BASE]) | 0) < ENTRIES) return;
    words[at + SchedWord.FIRST] = queues.words[chunk + NEXT];
    queues.free(first);
  }
}
