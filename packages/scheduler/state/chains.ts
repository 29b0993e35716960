/**
 * Bytes in a chain of chunks. A chain does not change once it has been written.
 *
 *   chunk  | next | bytes left, from here on | payload |
 */
import { type SchedulableIndex, SchedWide, SchedWord } from './layout.ts';
import { CHUNK_WORDS, chunks, schedulables } from './memory.ts';

const NEXT = 0;
const LEFT = 1;
const PAYLOAD = 2;
const PAYLOAD_BYTES = 4 * (CHUNK_WORDS - PAYLOAD);

function payloadOf(chunk: number, size: number): Uint8Array {
  const at = chunks.at(chunk);
  return new Uint8Array(chunks.words.buffer, 4 * (at + PAYLOAD), Math.min(size, PAYLOAD_BYTES));
}

/** A chunk of zeros. If there is none, frees the chain that starts at `unfinished`, and throws. */
export function newChunk(unfinished: number): number {
  const chunk = chunks.allocate();
  if (chunk !== 0) return chunk;
  chunks.freeChain(unfinished);
  throw chunks.fullError();
}

export function writeChain(bytes: Uint8Array): number {
  const first = newChunk(0);
  for (let chunk = first, done = 0; ; done += PAYLOAD_BYTES) {
    const left = bytes.length - done;
    chunks.set(chunk, LEFT, left);
    payloadOf(chunk, left).set(bytes.subarray(done, done + PAYLOAD_BYTES));
    if (left <= PAYLOAD_BYTES) return first;
    const next = newChunk(first);
    chunks.set(chunk, NEXT, next);
    chunk = next;
  }
}

export function readChain(first: number): Buffer {
  const parts: Uint8Array[] = [];
  for (let chunk = first; chunk !== 0; chunk = chunks.get(chunk, NEXT)) {
    parts.push(payloadOf(chunk, chunks.get(chunk, LEFT)));
  }
  return Buffer.concat(parts);
}

/** UTF-16 keeps a lone surrogate. */
export function writeText(text: string): number {
  return writeChain(Buffer.from(text, 'utf16le'));
}

export function readText(first: number): string {
  return readChain(first).toString('utf16le');
}

/** At most `length` units of a text, and an end even if its chain is being freed or reused. */
export function readTextUnlocked(first: number, length: number): string {
  const parts: Uint8Array[] = [];
  for (let chunk = first; chunk > 0 && chunk <= chunks.top(); chunk = chunks.get(chunk, NEXT)) {
    parts.push(payloadOf(chunk, Math.max(chunks.get(chunk, LEFT), 0)));
    if (parts.length * PAYLOAD_BYTES >= 2 * length) break;
  }
  return Buffer.concat(parts).toString('utf16le').slice(0, length);
}

function roomInRecord(schedulable: SchedulableIndex): Uint8Array {
  const start = 4 * schedulables.at(schedulable);
  return new Uint8Array(schedulables.words.buffer, start, 4 * SchedWord.SIZE).subarray(
    8 * SchedWide.RELEASED_AT,
  );
}

/** For a new handler. */
export function writeArgs(schedulable: SchedulableIndex, bytes: Uint8Array): void {
  const room = roomInRecord(schedulable);
  if (bytes.length <= room.length) room.set(bytes);
  schedulables.store(
    schedulable,
    SchedWord.ARGS,
    bytes.length <= room.length ? -bytes.length : writeChain(bytes),
  );
}

/** Null if it has none. */
export function readArgs(schedulable: SchedulableIndex): Uint8Array | null {
  const args = schedulables.get(schedulable, SchedWord.ARGS);
  return args === 0 ? null : args < 0 ? roomInRecord(schedulable).subarray(0, -args) : readChain(args);
}
