/**
 * Stores bytes in a *chain*: a linked list of chunks in shared memory. A chain does not change once it has been
 * written.
 *
 *   chunk  | next | bytes in this chunk and all later ones | payload |
 */
import { type SchedulableIndex, SchedWide, SchedWord } from './layout.ts';
import { CHUNK_WORDS, chunks, schedulables } from './memory.ts';

const NEXT = 0;
const BYTES_LEFT = 1;
const PAYLOAD = 2;
const PAYLOAD_BYTES = 4 * (CHUNK_WORDS - PAYLOAD);

function payloadOf(chunk: number, size: number): Uint8Array {
  const at = chunks.at(chunk);
  return new Uint8Array(chunks.words.buffer, 4 * (at + PAYLOAD), Math.min(size, PAYLOAD_BYTES));
}

/** Allocates a zeroed chunk. If the table is full, frees the chain that starts at `unfinished`, and throws. */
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
    chunks.set(chunk, BYTES_LEFT, left);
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
    parts.push(payloadOf(chunk, chunks.get(chunk, BYTES_LEFT)));
  }
  return Buffer.concat(parts);
}

/** Text is stored as UTF-16, which preserves lone surrogates. */
export function writeText(text: string): number {
  return writeChain(Buffer.from(text, 'utf16le'));
}

export function readText(first: number): string {
  return readChain(first).toString('utf16le');
}

/** Reads at most `length` UTF-16 code units. The loop terminates even if the chain is being freed or reused. */
export function readTextUnlocked(first: number, length: number): string {
  const parts: Uint8Array[] = [];
  for (let chunk = first; chunk > 0 && chunk <= chunks.top(); chunk = chunks.get(chunk, NEXT)) {
    parts.push(payloadOf(chunk, Math.max(chunks.get(chunk, BYTES_LEFT), 0)));
    if (parts.length * PAYLOAD_BYTES >= 2 * length) break;
  }
  return Buffer.concat(parts).toString('utf16le').slice(0, length);
}

function inlineArgsArea(schedulable: SchedulableIndex): Uint8Array {
  const start = 4 * schedulables.at(schedulable);
  return new Uint8Array(schedulables.words.buffer, start, 4 * SchedWord.SIZE).subarray(
    8 * SchedWide.RELEASED_AT,
  );
}

/** Stores a new handler's encoded arguments: in its record if they fit, and otherwise in a chain. */
export function writeArgs(schedulable: SchedulableIndex, bytes: Uint8Array): void {
  const area = inlineArgsArea(schedulable);
  if (bytes.length <= area.length) area.set(bytes);
  schedulables.store(
    schedulable,
    SchedWord.ARGS,
    bytes.length <= area.length ? -bytes.length : writeChain(bytes),
  );
}

/** Returns null if the handler has no encoded arguments. */
export function readArgs(schedulable: SchedulableIndex): Uint8Array | null {
  const args = schedulables.get(schedulable, SchedWord.ARGS);
  return args === 0 ? null : args < 0 ? inlineArgsArea(schedulable).subarray(0, -args) : readChain(args);
}
