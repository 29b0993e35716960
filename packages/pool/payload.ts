/** Encoded values in an arena. The layout is `PayloadWord`. */
import { copyBytes, type Frame, SMALL_BYTES } from '../codec/index.ts';
import { type Arena, arenaFull } from './arena.ts';
import { CallWord, PayloadFormat, PayloadWord } from './layout.ts';

/** What fits in a call's own record. */
export const INLINE_BYTES = 4 * (CallWord.SIZE - CallWord.DATA);

/** Encoded bytes, or the reason why there are none. */
export type Payload = Frame | PayloadFormat;

export function wordsFor(bytes: number): number {
  return (bytes + 3) >> 2;
}

export function needsBlock(payload: Payload, inlineBytes: number): payload is Frame {
  return typeof payload !== 'number' && payload.size > inlineBytes;
}

/** Writes without the undo log, so the caller must have the payload's words, and `block`, to itself. */
export function fillPayload(arena: Arena, at: number, payload: Payload, block: number): void {
  const { words } = arena;
  if (typeof payload === 'number') return void (words[at + PayloadWord.FORMAT] = payload);
  const { size, words: from } = payload;
  const data = block || at + PayloadWord.SIZE;
  words[at + PayloadWord.FORMAT] = payload.format;
  words[at + PayloadWord.BYTES] = size;
  if (size > SMALL_BYTES) return copyBytes(payload.payload(), 0, arena.bytes, 4 * data, size);
  for (let i = 0; 4 * i < size; i++) words[data + i] = from[i];
}

/** Gives an empty payload a block for this many bytes, and returns it. The caller is in a transaction. */
export function allocateBlock(arena: Arena, at: number, bytes: number): number {
  if (!arena.hasRoomFor(wordsFor(bytes), 1)) throw arenaFull();
  const block = arena.allocate(wordsFor(bytes));
  arena.set(at + PayloadWord.BLOCK, block);
  arena.set(at + PayloadWord.BYTES, bytes);
  return block;
}

/**
 * Replaces a payload, in a transaction. Inline bytes are not logged. So `inlineBytes` must be 0 if an undo would need the
 * old value.
 */
export function writePayload(arena: Arena, at: number, payload: Payload, inlineBytes: number): void {
  const oldBlock = arena.words[at + PayloadWord.BLOCK];
  const oldBytes = arena.words[at + PayloadWord.BYTES];
  arena.set(at + PayloadWord.FORMAT, PayloadFormat.EMPTY);
  const block = needsBlock(payload, inlineBytes) ? allocateBlock(arena, at, payload.size) : 0;
  if (oldBlock !== 0 && block === 0) arena.set(at + PayloadWord.BLOCK, 0);
  if (block === 0) arena.set(at + PayloadWord.BYTES, 0);
  fillPayload(arena, at, payload, block);
  if (oldBlock !== 0) arena.free(oldBlock, wordsFor(oldBytes));
}

/** Frees the payload's block, if it has one. The caller is in a transaction. */
export function freePayload(arena: Arena, at: number): void {
  if (arena.words[at + PayloadWord.BLOCK] !== 0) writePayload(arena, at, PayloadFormat.EMPTY, 0);
}

/** Copies the bytes into `frame`, if there are any. */
export function readPayload({ words, bytes }: Arena, at: number, frame: Frame): Payload {
  const format = words[at + PayloadWord.FORMAT];
  if (format < 0) return format;
  const size = words[at + PayloadWord.BYTES];
  const data = words[at + PayloadWord.BLOCK] || at + PayloadWord.SIZE;
  const target = frame.receive(format, size);
  if (size > SMALL_BYTES) copyBytes(bytes, 4 * data, target, 0, size);
  else for (let i = 0, to = frame.words; 4 * i < size; i++) to[i] = words[data + i];
  return frame;
}
