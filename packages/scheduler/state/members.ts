/**
 * The ordered set of indices that a record of `events` has. The caller holds that record's lock.
 *
 *   chunk  | next | last chunk | entries written | holes | entries |     (the counts are kept in the first chunk)
 *
 * A list of one member has no chunk: MEMBERS is minus that member.
 *
 * MEMBER-1  Writing one entry adds or removes a member, and writing MEMBERS replaces them all. The other words are hints.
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
/** An entry that has been removed. 0 ends the list. */
const HOLE = -1;

/** Where each member of a long list is, by the list's VERSION, so that filling one does not take quadratic time. */
const directories = new Map<number, Map<number, number>>();
const MAX_DIRECTORIES = 16;

function eachEntry(first: number, visit: (member: number, place: number) => void): void {
  for (let chunk = first; chunk !== 0; chunk = chunks.get(chunk, NEXT)) {
    for (let word = ENTRIES, member; word < CHUNK_WORDS && (member = chunks.get(chunk, word)) !== 0; word++) {
      if (member !== HOLE) visit(member, chunk * CHUNK_WORDS + word);
    }
  }
}

export function membersOf(owner: number): number[] {
  const first = events.get(owner, EventWord.MEMBERS);
  if (first < 0) return [-first];
  const members: number[] = [];
  eachEntry(first, (member) => members.push(member));
  return members;
}

/** Returns 0 if it is not a member. */
function placeOf(owner: number, member: number): number {
  const first = events.get(owner, EventWord.MEMBERS);
  if (first === 0 || chunks.get(first, NEXT) === 0) {
    let found = 0;
    eachEntry(first, (each, place) => each === member && (found = place));
    return found;
  }
  const version = events.get(owner, EventWord.VERSION);
  if (!directories.has(version)) {
    const directory = new Map<number, number>();
    eachEntry(first, (each, place) => directory.set(each, place));
    if (directories.size === MAX_DIRECTORIES) directories.delete(directories.keys().next().value!);
    directories.set(version, directory);
  }
  return directories.get(version)!.get(member) ?? 0;
}

/** To be called before a change. Returns the list's directory, if it has one. */
function renew(owner: number): Map<number, number> | undefined {
  const [old, version] = [events.get(owner, EventWord.VERSION), uniqueKey()];
  const directory = directories.get(old);
  events.store(owner, EventWord.VERSION, version);
  if (directories.delete(old)) directories.set(version, directory!);
  return directory;
}

/** Makes sure that the list has an empty entry, and returns its place. */
function makeRoom(first: number): number {
  for (let chunk = chunks.get(first, LAST) || first; ; chunk = chunks.get(chunk, NEXT)) {
    chunks.set(first, LAST, chunk);
    for (let word = ENTRIES; word < CHUNK_WORDS; word++) {
      if (chunks.get(chunk, word) === 0) return chunk * CHUNK_WORDS + word;
    }
    if (chunks.get(chunk, NEXT) === 0) chunks.set(chunk, NEXT, newChunk(0));
  }
}

function write(first: number, place: number, entry: number): void {
  const counter = entry === HOLE ? HOLES : WRITTEN;
  chunks.set(Math.floor(place / CHUNK_WORDS), place % CHUNK_WORDS, entry); // MEMBER-1
  chunks.set(first, counter, chunks.get(first, counter) + 1);
}

export function hasMember(owner: number, member: number): boolean {
  const first = events.get(owner, EventWord.MEMBERS);
  return first < 0 ? first === -member : placeOf(owner, member) !== 0;
}

/** Returns false if it was one already. */
export function addMember(owner: number, member: number): boolean {
  if (hasMember(owner, member)) return false;
  const first = events.get(owner, EventWord.MEMBERS);
  if (first <= 0) return (setMembers(owner, [...membersOf(owner), member]), true);
  const place = makeRoom(first);
  renew(owner)?.set(member, place);
  write(first, place, member);
  return true;
}

/** Returns false if it was not one. */
export function removeMember(owner: number, member: number): boolean {
  const first = events.get(owner, EventWord.MEMBERS);
  if (first < 0) return first === -member && (setMembers(owner, []), true);
  const place = placeOf(owner, member);
  if (place === 0) return false;
  renew(owner)?.delete(member);
  write(first, place, HOLE);
  try {
    if (2 * chunks.get(first, HOLES) > chunks.get(first, WRITTEN)) setMembers(owner, membersOf(owner));
  } catch {
    // There is no room for a compact copy, so the holes stay.
  }
  return true;
}

/** Returns the members that there were. */
export function setMembers(owner: number, members: readonly number[]): number[] {
  const [old, before] = [events.get(owner, EventWord.MEMBERS), membersOf(owner)];
  const first = members.length < 2 ? 0 : newChunk(0);
  try {
    for (const member of first === 0 ? [] : members) write(first, makeRoom(first), member);
  } catch (error) {
    chunks.freeChain(first);
    throw error;
  }
  directories.delete(events.get(owner, EventWord.VERSION));
  renew(owner);
  events.set(owner, EventWord.MEMBERS, members.length === 1 ? -members[0] : first); // MEMBER-1
  if (old > 0) chunks.freeChain(old);
  return before;
}
