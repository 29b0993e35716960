/**
 * The *members* of a record in `events`: an ordered set of the indices of an event's handlers, or of a happening's
 * events. The caller holds that record's lock.
 *
 *   chunk  | next | last chunk | entries written | holes | entries |     (the counts are kept in the first chunk)
 *
 * A list of one member needs no chunk: MEMBERS is then the negated index of that member.
 *
 * MEMBER-1  One write of an entry adds or removes a member, and one write of MEMBERS replaces all members. The other
 *           words are hints.
 */
import { uniqueKey } from '../../memory/index.ts';
import { newChunk } from './chains.ts';
import { EventWord } from './layout.ts';
import { CHUNK_WORDS, chunks, events } from './memory.ts';

const NEXT = 0;
const LAST = 1;
const WRITTEN = 2;
const HOLES = 3;
const ENTRIES = 4;
/** Replaces an entry that has been removed. An entry of 0 ends the list. */
const HOLE = -1;

/**
 * For each long list, keyed by its VERSION: the position of each member. Without this cache, filling a list would take
 * quadratic time.
 */
const positionCache = new Map<number, Map<number, number>>();
const MAX_CACHED_LISTS = 16;

function eachEntry(first: number, visit: (member: number, position: number) => void): void {
  for (let chunk = first; chunk !== 0; chunk = chunks.get(chunk, NEXT)) {
    for (let word = ENTRIES, member; word < CHUNK_WORDS && (member = chunks.get(chunk, word)) !== 0; word++) {
      if (member !== HOLE) visit(member, chunk * CHUNK_WORDS + word);
    }
  }
}

export function membersOf(event: number): number[] {
  const first = events.get(event, EventWord.MEMBERS);
  if (first < 0) return [-first];
  const members: number[] = [];
  eachEntry(first, (member) => members.push(member));
  return members;
}

/** Returns 0 if `member` is not in the list. */
function positionOf(event: number, member: number): number {
  const first = events.get(event, EventWord.MEMBERS);
  if (first === 0 || chunks.get(first, NEXT) === 0) {
    let found = 0;
    eachEntry(first, (each, position) => each === member && (found = position));
    return found;
  }
  const version = events.get(event, EventWord.VERSION);
  if (!positionCache.has(version)) {
    const positions = new Map<number, number>();
    eachEntry(first, (each, position) => positions.set(each, position));
    if (positionCache.size === MAX_CACHED_LISTS) positionCache.delete(positionCache.keys().next().value!);
    positionCache.set(version, positions);
  }
  return positionCache.get(version)!.get(member) ?? 0;
}

/** Gives the list a new VERSION, before a change. Returns the list's cached positions, if there are any. */
function renewVersion(event: number): Map<number, number> | undefined {
  const [old, version] = [events.get(event, EventWord.VERSION), uniqueKey()];
  const positions = positionCache.get(old);
  events.store(event, EventWord.VERSION, version);
  if (positionCache.delete(old)) positionCache.set(version, positions!);
  return positions;
}

/** Makes sure that the list has an empty entry, and returns that entry's position. */
function makeRoom(first: number): number {
  for (let chunk = chunks.get(first, LAST) || first; ; chunk = chunks.get(chunk, NEXT)) {
    chunks.set(first, LAST, chunk);
    for (let word = ENTRIES; word < CHUNK_WORDS; word++) {
      if (chunks.get(chunk, word) === 0) return chunk * CHUNK_WORDS + word;
    }
    if (chunks.get(chunk, NEXT) === 0) chunks.set(chunk, NEXT, newChunk(0));
  }
}

function write(first: number, position: number, entry: number): void {
  const counter = entry === HOLE ? HOLES : WRITTEN;
  chunks.set(Math.floor(position / CHUNK_WORDS), position % CHUNK_WORDS, entry); // MEMBER-1
  chunks.set(first, counter, chunks.get(first, counter) + 1);
}

export function hasMember(event: number, member: number): boolean {
  const first = events.get(event, EventWord.MEMBERS);
  return first < 0 ? first === -member : positionOf(event, member) !== 0;
}

/** Returns false if `member` was already in the list. */
export function addMember(event: number, member: number): boolean {
  if (hasMember(event, member)) return false;
  const first = events.get(event, EventWord.MEMBERS);
  if (first <= 0) return (setMembers(event, [...membersOf(event), member]), true);
  const position = makeRoom(first);
  renewVersion(event)?.set(member, position);
  write(first, position, member);
  return true;
}

/** Returns false if `member` was not in the list. */
export function removeMember(event: number, member: number): boolean {
  const first = events.get(event, EventWord.MEMBERS);
  if (first < 0) return first === -member && (setMembers(event, []), true);
  const position = positionOf(event, member);
  if (position === 0) return false;
  renewVersion(event)?.delete(member);
  write(first, position, HOLE);
  try {
    if (2 * chunks.get(first, HOLES) > chunks.get(first, WRITTEN)) setMembers(event, membersOf(event));
  } catch {
    // There is no room for a compact copy, so the holes stay.
  }
  return true;
}

/** Replaces all members, and returns the previous members. */
export function setMembers(event: number, members: readonly number[]): number[] {
  const [old, before] = [events.get(event, EventWord.MEMBERS), membersOf(event)];
  const first = members.length < 2 ? 0 : newChunk(0);
  try {
    for (const member of first === 0 ? [] : members) write(first, makeRoom(first), member);
  } catch (error) {
    chunks.freeChain(first);
    throw error;
  }
  positionCache.delete(events.get(event, EventWord.VERSION));
  renewVersion(event);
  events.set(event, EventWord.MEMBERS, members.length === 1 ? -members[0] : first); // MEMBER-1
  if (old > 0) chunks.freeChain(old);
  return before;
}
