/**
 * Records trace events for `escapement run`. Callers test `tracing` first, and nothing here runs or is allocated while
 * it is false.
 *
 * LOG-1  A slot's log has one writer at a time: the slot's thread, and then the thread that reaps it. The writer fills
 *        in a record before it increments the count.
 * LOG-2  A writer never waits. It overwrites the oldest record, and the collector uses the count to find how many
 *        records it missed.
 */
import { BroadcastChannel, threadId } from 'node:worker_threads';
import { inherited, nowStamp, runtimeId } from '../../base/index.ts';
import { add, growTo, load, notify, store, wait, type Words } from '../atomics.ts';
import { ControlWord, SlotWord, ThreadTable } from '../layout.ts';
import { reapListeners, registerListeners, selfId, slotOf } from '../thread-table.ts';
import { type Blocker, WAIT_KINDS } from './blocker.ts';
import { fitNames, sizeOfNames, writeNames } from './names.ts';
import { type Identity, ownInfo, publishedHolder } from './thread-info.ts';
import {
  countAt,
  LOG_BYTES,
  LOG_RECORDS,
  LOGS_AT,
  NAME_UNITS,
  NAMES_AT,
  TraceField,
  TraceType,
  TraceWord,
} from './trace-layout.ts';

export const BUFFER_CHANNEL = `escapement:trace:${runtimeId}`;

/** The collector samples at most this many buffers at once. The last `RESERVED_FOR_NAMED` must be buffers that have names. */
export const MAX_WATCHED = 256;
const RESERVED_FOR_NAMED = 64;

const MAX_FLUSH_NS = 5e9;

const shared = inherited<{ memory: SharedArrayBuffer | null }>('trace', () => ({ memory: null }));

export class TraceMemory {
  readonly words: Words;
  readonly names: Uint16Array;
  readonly #memory: SharedArrayBuffer;
  readonly #logs: Float64Array[] = [];

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, NAMES_AT / 4);
    this.names = new Uint16Array(memory, NAMES_AT, NAME_UNITS);
    this.#memory = memory;
  }

  logOf(slot: number): Float64Array {
    return (this.#logs[slot] ??= this.#open(LOGS_AT + slot * LOG_BYTES));
  }

  #open(start: number): Float64Array {
    growTo(this.#memory, start + LOG_BYTES);
    return new Float64Array(this.#memory, start, LOG_BYTES / 8);
  }
}

/**
 * `attachTrace` sets `tracing` and `trace`: on the main thread from `startTracing`, and on a worker as this module
 * loads. They are variables because the trace preload turns tracing on only after the runtime has loaded.
 */
export let tracing = false;
export let trace: TraceMemory;

function attachTrace(memory: SharedArrayBuffer): void {
  [tracing, trace] = [true, new TraceMemory(memory)];
  registerListeners.push(() => {
    const now = nowStamp();
    traceEvent(TraceType.BIRTH, 0, 0, now, now, 0);
  });
  reapListeners.push((at) => {
    const now = nowStamp();
    // The record names only the slot, since the thread's id has been cleared by now.
    write((at - ControlWord.SIZE) / SlotWord.SIZE, 0, TraceType.DEATH, 0, 0, 0, now, now, 0);
  });
}

if (shared.memory !== null) attachTrace(shared.memory);

/** The main thread must call this before it starts any other thread, so that every thread inherits the trace's memory. */
export function startTracing(): void {
  attachTrace(
    (shared.memory = new SharedArrayBuffer(LOGS_AT, {
      maxByteLength: LOGS_AT + ThreadTable.SLOTS * LOG_BYTES,
    })),
  );
}

/** Blocks the main thread until the collector has sent every record so far, or `MAX_FLUSH_NS` has passed. */
export function flushTrace(): void {
  const [asked, end] = [add(trace.words, TraceWord.FLUSH_ASKED, 1) + 1, nowStamp() + MAX_FLUSH_NS];
  notify(trace.words, TraceWord.FLUSH_ASKED);
  for (let done; (done = load(trace.words, TraceWord.FLUSH_DONE)) !== asked && nowStamp() < end;) {
    wait(trace.words, TraceWord.FLUSH_DONE, done, (end - nowStamp()) / 1e6);
  }
}

const labels = new Map<string, number>();
const labelled = new WeakMap<Blocker | Identity, number>();

export function labelOf(given: readonly string[]): number {
  const names = fitNames(given);
  const [key, size] = [JSON.stringify(names), sizeOfNames(names)];
  const known = labels.get(key);
  if (known !== undefined || load(trace.words, TraceWord.NAMES_USED) >= NAME_UNITS) return known ?? 0;
  const label = 1 + add(trace.words, TraceWord.NAMES_USED, size);
  if (label + size > NAME_UNITS) return 0;
  writeNames(trace.names, label, names);
  labels.set(key, label);
  return label;
}

function cacheLabel(owner: Blocker | Identity, names: readonly string[]): number {
  const label = labelOf(names);
  labelled.set(owner, label);
  return label;
}

function write(
  thread: number,
  threadLabel: number,
  type: TraceType,
  kind: number,
  label: number,
  token: number,
  start: number,
  end: number,
  detail: number,
): void {
  const [log, counter] = [trace.logOf(slotOf(thread)), countAt(slotOf(thread))];
  const count = trace.words[counter];
  const at = (count & (LOG_RECORDS - 1)) * TraceField.SIZE; // LOG-2
  log[at + TraceField.TYPE] = type;
  log[at + TraceField.THREAD] = thread;
  log[at + TraceField.THREAD_LABEL] = threadLabel;
  log[at + TraceField.KIND] = kind;
  log[at + TraceField.LABEL] = label;
  log[at + TraceField.TOKEN] = token;
  log[at + TraceField.START] = start;
  log[at + TraceField.END] = end;
  log[at + TraceField.DETAIL] = detail;
  store(trace.words, counter, count + 1); // LOG-1
}

/** Appends a record to this thread's log. `TraceField` describes the arguments. */
export function traceEvent(
  type: TraceType,
  label: number,
  token: number,
  start: number,
  end: number,
  detail: number,
  kind = 0,
): void {
  const { identity } = ownInfo;
  const threadLabel =
    labelled.get(identity) ?? cacheLabel(identity, [identity.kind, identity.name, `${threadId}`]);
  write(selfId(), threadLabel, type, kind, label, token, start, end, detail);
}

export function traceWait(
  type: TraceType,
  blocker: Blocker,
  token: number,
  start: number,
  end: number,
): void {
  const label = labelled.get(blocker) ?? cacheLabel(blocker, blocker.names);
  const holder = end === Infinity && blocker.key !== 0 ? publishedHolder(blocker.key) : 0;
  traceEvent(type, label, token, start, end, holder, WAIT_KINDS.indexOf(blocker.kind));
}

/**
 * The message that asks the collector to sample a buffer. The buffer's depth is the sum of the depths of its queues,
 * each a ring or a pool's queue. A second message with the same id and no queues ends the watch.
 */
export interface Watch<QueueMemory> {
  readonly id: string;
  readonly label: number;
  readonly queues: readonly QueueMemory[];
}

let watches = 0;

/** Closes the channel at once, because an open channel would also receive every other thread's buffers. */
function sendToCollector(watch: Watch<unknown>): void {
  const channel = new BroadcastChannel(BUFFER_CHANNEL);
  channel.postMessage(watch);
  channel.close();
}

/**
 * Asks the collector to sample a buffer. Returns a function that ends the watch, for rings that will never be closed,
 * or undefined if too many buffers are watched.
 */
export function traceBuffer(
  name: string,
  isNamed: boolean,
  queues: readonly unknown[],
): (() => void) | undefined {
  if (add(trace.words, TraceWord.WATCHED, 1) >= MAX_WATCHED - (isNamed ? 0 : RESERVED_FOR_NAMED)) {
    add(trace.words, TraceWord.WATCHED, -1);
    add(trace.words, TraceWord.UNWATCHED, 1);
    return undefined;
  }
  const id = `${threadId} ${++watches}`;
  sendToCollector({ id, label: labelOf([name]), queues });
  return () => sendToCollector({ id, label: 0, queues: [] });
}
