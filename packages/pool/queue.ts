/** Lists and priority queues of calls. The caller is in a transaction. */
import type { Arena } from './arena.ts';
import { CallWord, Level, ListWord, QueueWord } from './layout.ts';

/** Links `call` between two neighbours, either of which may be 0 for an end of the list. */
function link(arena: Arena, list: number, call: number, previous: number, next: number): void {
  arena.set(call + CallWord.PREVIOUS, previous);
  arena.set(call + CallWord.NEXT, next);
  arena.set(previous === 0 ? list + ListWord.FIRST : previous + CallWord.NEXT, call);
  arena.set(next === 0 ? list + ListWord.LAST : next + CallWord.PREVIOUS, call);
}

export function append(arena: Arena, list: number, call: number): void {
  link(arena, list, call, arena.words[list + ListWord.LAST], 0);
}

export function unlink(arena: Arena, list: number, call: number): void {
  const previous = arena.words[call + CallWord.PREVIOUS];
  const next = arena.words[call + CallWord.NEXT];
  arena.set(previous === 0 ? list + ListWord.FIRST : previous + CallWord.NEXT, next);
  arena.set(next === 0 ? list + ListWord.LAST : next + CallWord.PREVIOUS, previous);
}

function listOf(queue: number, level: number): number {
  return queue + QueueWord.LISTS + level * ListWord.SIZE;
}

function toggleLevel(arena: Arena, queue: number, level: number): void {
  const at = queue + QueueWord.LEVELS + (level >> 5);
  arena.set(at, arena.words[at] ^ (1 << level));
}

export function insert(arena: Arena, queue: number, call: number, end: 'front' | 'back'): void {
  const level = arena.words[call + CallWord.LEVEL];
  const list = listOf(queue, level);
  const first = arena.words[list + ListWord.FIRST];
  if (first === 0) toggleLevel(arena, queue, level);
  if (end === 'front') link(arena, list, call, 0, first);
  else append(arena, list, call);
  arena.set(call + CallWord.QUEUE, queue);
  arena.add(queue + QueueWord.COUNT, 1);
}

export function remove(arena: Arena, call: number): void {
  const queue = arena.words[call + CallWord.QUEUE];
  const level = arena.words[call + CallWord.LEVEL];
  const list = listOf(queue, level);
  unlink(arena, list, call);
  if (arena.words[list + ListWord.FIRST] === 0) toggleLevel(arena, queue, level);
  arena.add(queue + QueueWord.COUNT, -1);
}

/** The highest level that has a call; or 0. */
export function topLevel({ words }: Arena, queue: number): number {
  const high = words[queue + QueueWord.LEVELS + 1];
  return high !== 0 ? 63 - Math.clz32(high) : 31 - Math.clz32(words[queue + QueueWord.LEVELS] | 1);
}

/** The oldest of the most urgent calls; or 0. */
export function firstOf(arena: Arena, queue: number): number {
  return arena.words[listOf(queue, topLevel(arena, queue)) + ListWord.FIRST];
}

/** Of two calls, either of which may be 0, the one that should start first. A tie goes to `a`. */
export function earlierOf({ words }: Arena, a: number, b: number): number {
  if (a === 0 || b === 0) return a | b;
  const order =
    words[b + CallWord.LEVEL] - words[a + CallWord.LEVEL] ||
    (words[a + CallWord.SEQUENCE] - words[b + CallWord.SEQUENCE]) | 0;
  return order <= 0 ? a : b;
}

/** All the calls of a queue, least urgent first. It takes time in proportion to them. */
export function callsIn({ words }: Arena, queue: number): number[] {
  const calls = [];
  for (let level = 1; level <= Level.BROADCAST; level++) {
    for (
      let call = words[listOf(queue, level) + ListWord.FIRST];
      call !== 0;
      call = words[call + CallWord.NEXT]
    )
      calls.push(call);
  }
  return calls;
}
