/**
 * What `escapement run` keeps of the batches, in bounded memory: the newest records, the waits, jobs and calls in progress, and totals.
 *
 * REC-1  A wait, a job or a call is kept once it has ended, and the oldest records are dropped first. So each one
 *        that ended after `keptFrom` is still here, however long ago it began.
 */
import { CallEnding, slotOf, TraceField, TraceType } from '../../memory/index.ts';
import type { Batch } from './batch.ts';
import { Latencies } from './latencies.ts';

export const MAX_RECORDS = 200_000;
export const MAX_THREADS = 2000;
export const MAX_BUFFERS = 500;
const MAX_OPEN_AWAITS = 20_000;
/** Idle periods of the event loop that are closer than this are merged, so that hours of idleness take one record. */
const LOOP_IDLE_GAP_NS = 1e6;

const UNKNOWN_NAMES = ['…'];

export interface RecordedThread {
  readonly id: number;
  who: number;
  readonly startedAt: number;
  /** The stamp of the thread's newest record. */
  lastSeenAt: number;
  endedAt: number;
  /** The start of a gap in the thread's records that no record has followed yet, or NaN. */
  lostFrom: number;
  /** The waits, jobs and calls that have begun and not ended, by token. */
  readonly open: Map<number, Float64Array>;
}

export interface RecordedBuffer {
  readonly label: number;
  readonly capacity: number;
  /** The depth in the newest of this buffer's samples that were dropped as too old, or NaN. */
  lastDroppedDepth: number;
  end: number;
}

/** If there are more than `maxSize` entries, removes the oldest that has ended. Returns how many were removed. */
function trim<T>(entries: Map<number, T>, maxSize: number, isOver: (entry: T) => boolean): number {
  if (entries.size <= maxSize) return 0;
  for (const [key, entry] of entries) if (isOver(entry)) return Number(entries.delete(key));
  return 0;
}

export class Recording {
  readonly threads = new Map<number, RecordedThread>();
  readonly buffers = new Map<number, RecordedBuffer>();
  readonly latencies = new Latencies((label) => this.namesOf(label));
  readonly totals = { jobs: 0, misses: 0, overruns: 0, calls: 0, failedCalls: 0 };
  readonly dropped = { old: 0, lost: 0, threads: 0, buffers: 0, awaits: 0, unwatched: 0, namesFull: false };
  /** `start`, `keptFrom` and `end` are `nowStamp()` values. */
  start = Infinity;
  keptFrom = -Infinity;
  end = -Infinity;
  dump = '';
  readonly #labels = new Map<number, readonly string[]>();
  readonly #threadInSlot: (RecordedThread | undefined)[] = [];
  readonly #maxRecords: number;
  readonly #kept: Float64Array;
  #count = 0;
  #openCount = 0;
  #loopIdle: Float64Array | null = null;

  constructor(maxRecords = MAX_RECORDS) {
    this.#maxRecords = maxRecords;
    this.#kept = new Float64Array(maxRecords * TraceField.SIZE);
  }

  namesOf(label: number): readonly string[] {
    return this.#labels.get(label) ?? UNKNOWN_NAMES;
  }

  add({ stamp, records, labels, unwatched, namesFull, dump }: Batch): void {
    for (const [label, names] of labels) this.#labels.set(label, names);
    for (let at = 0; at < records.length; at += TraceField.SIZE)
      this.#addRecord(records.subarray(at, at + TraceField.SIZE));
    Object.assign(this.dropped, { unwatched, namesFull });
    this.end = Math.max(this.end, stamp);
    this.dump = dump ?? this.dump;
  }

  /** Yields the kept records, oldest first, and then the records that have not ended. */
  *records(): Generator<Float64Array> {
    for (let i = Math.max(this.#count - this.#maxRecords, 0); i < this.#count; i++) {
      const at = (i % this.#maxRecords) * TraceField.SIZE;
      yield this.#kept.subarray(at, at + TraceField.SIZE);
    }
    if (this.#loopIdle !== null) yield this.#loopIdle;
    for (const { open } of this.threads.values()) yield* open.values();
  }

  #addRecord(record: Float64Array): void {
    const type: TraceType = record[TraceField.TYPE];
    if (type === TraceType.DEPTH) return this.#addDepth(record);
    if (type === TraceType.LOST) return this.#addLoss(record[TraceField.THREAD], record[TraceField.DETAIL]);
    if (type === TraceType.DEATH) return this.#endThread(record[TraceField.THREAD], record[TraceField.START]);
    const thread = this.#threadOf(record);
    if (type === TraceType.LOOP_IDLE) this.#addLoopIdle(record);
    else if (type === TraceType.TERMINATION) this.#keep(record);
    else if (type === TraceType.MISS || type === TraceType.OVERRUN) {
      this.totals[type === TraceType.MISS ? 'misses' : 'overruns'] += record[TraceField.DETAIL];
      this.#keep(record);
    } else if (record[TraceField.END] === Infinity) this.#begin(thread, record);
    else if (type !== TraceType.BIRTH) this.#finish(thread, record);
  }

  #threadOf(record: Float64Array): RecordedThread {
    const [id, start] = [record[TraceField.THREAD], record[TraceField.START]];
    const stamp = record[TraceField.END] === Infinity ? start : record[TraceField.END];
    let thread = this.#threadInSlot[slotOf(id)];
    if (thread?.id !== id) {
      if (thread !== undefined) this.#endThread(slotOf(id), thread.lastSeenAt);
      thread = {
        id,
        who: 0,
        startedAt: start,
        lastSeenAt: start,
        endedAt: Infinity,
        lostFrom: NaN,
        open: new Map(),
      };
      this.threads.set(id, (this.#threadInSlot[slotOf(id)] = thread));
      this.dropped.threads += trim(this.threads, MAX_THREADS, ({ endedAt }) => endedAt < Infinity);
      this.start = Math.min(this.start, start);
    }
    this.#closeGap(thread, start);
    thread.who = record[TraceField.THREAD_LABEL];
    thread.lastSeenAt = Math.max(thread.lastSeenAt, stamp);
    this.end = Math.max(this.end, stamp);
    return thread;
  }

  #begin(thread: RecordedThread, record: Float64Array): void {
    if (record[TraceField.TYPE] === TraceType.AWAIT && this.#openCount >= MAX_OPEN_AWAITS)
      return void this.dropped.awaits++;
    if (!thread.open.has(record[TraceField.TOKEN])) this.#openCount++;
    thread.open.set(record[TraceField.TOKEN], record.slice());
  }

  #finish(thread: RecordedThread, record: Float64Array): void {
    const [label, start, end] = [record[TraceField.LABEL], record[TraceField.START], record[TraceField.END]];
    const begun = thread.open.get(record[TraceField.TOKEN]);
    if (thread.open.delete(record[TraceField.TOKEN])) this.#openCount--;
    else if (record[TraceField.TYPE] === TraceType.AWAIT && this.dropped.awaits > 0) this.dropped.awaits--;
    if (record[TraceField.TYPE] === TraceType.JOB) {
      const release = record[TraceField.DETAIL];
      this.totals.jobs++;
      if (!Number.isNaN(release)) this.latencies.addJob(label, start - release, end - release);
    } else if (record[TraceField.TYPE] === TraceType.CALL) {
      this.#countCall(record);
    } else {
      record[TraceField.DETAIL] = begun?.[TraceField.DETAIL] ?? 0;
      this.latencies.addWait(record[TraceField.KIND], label, end - start);
    }
    this.#keep(record);
  }

  #countCall(record: Float64Array): void {
    const runNs = record[TraceField.END] - record[TraceField.START];
    this.totals.calls++;
    if (record[TraceField.KIND] !== CallEnding.RETURNED) this.totals.failedCalls++;
    this.latencies.addCall(record[TraceField.LABEL], record[TraceField.DETAIL], runNs);
  }

  #addLoopIdle(record: Float64Array): void {
    const previous = this.#loopIdle;
    if (previous !== null && record[TraceField.START] - previous[TraceField.END] < LOOP_IDLE_GAP_NS) {
      previous[TraceField.END] = record[TraceField.END];
    } else {
      if (previous !== null) this.#keep(previous);
      this.#loopIdle = record.slice();
    }
  }

  #addDepth(record: Float64Array): void {
    const number = record[TraceField.TOKEN];
    const buffer = this.buffers.get(number) ?? {
      label: record[TraceField.LABEL],
      capacity: record[TraceField.KIND],
      lastDroppedDepth: NaN,
      end: 0,
    };
    buffer.end = record[TraceField.END];
    this.buffers.set(number, buffer);
    this.dropped.buffers += trim(this.buffers, MAX_BUFFERS, ({ end }) => end < Infinity);
    this.#keep(record);
  }

  /** Ends, at `stamp`, every wait, job and call that the thread has open. */
  #endOpenRecords(thread: RecordedThread, stamp: number, ending: CallEnding): void {
    for (const record of thread.open.values()) {
      record[TraceField.END] = stamp;
      if (record[TraceField.TYPE] === TraceType.CALL) {
        record[TraceField.KIND] = ending;
        if (ending !== CallEnding.UNKNOWN) this.#countCall(record);
      }
      this.#keep(record);
    }
    this.#openCount -= thread.open.size;
    thread.open.clear();
  }

  /** Notes lost records. They may include the ends of the thread's open waits, jobs and calls, so those are ended here. */
  #addLoss(slot: number, count: number): void {
    const thread = this.#threadInSlot[slot];
    this.dropped.lost += count;
    if (thread === undefined) return;
    this.#endOpenRecords(thread, thread.lastSeenAt, CallEnding.UNKNOWN);
    thread.lostFrom = thread.lastSeenAt;
  }

  #closeGap(thread: RecordedThread, stamp: number): void {
    if (Number.isNaN(thread.lostFrom)) return;
    const gap = new Float64Array(TraceField.SIZE);
    gap[TraceField.TYPE] = TraceType.LOST;
    gap[TraceField.THREAD] = thread.id;
    gap[TraceField.START] = thread.lostFrom;
    gap[TraceField.END] = Math.max(stamp, thread.lostFrom);
    thread.lostFrom = NaN;
    this.#keep(gap);
  }

  #endThread(slot: number, stamp: number): void {
    const thread = this.#threadInSlot[slot];
    if (thread === undefined) return;
    this.#threadInSlot[slot] = undefined;
    this.#closeGap(thread, stamp);
    this.#endOpenRecords(thread, (thread.endedAt = stamp), CallEnding.WORKER_DIED);
    this.end = Math.max(this.end, stamp);
  }

  #keep(record: Float64Array): void {
    const [kept, at] = [this.#kept, (this.#count % this.#maxRecords) * TraceField.SIZE];
    if (this.#count++ >= this.#maxRecords) {
      const isDepth = kept[at + TraceField.TYPE] === TraceType.DEPTH;
      const buffer = isDepth ? this.buffers.get(kept[at + TraceField.TOKEN]) : undefined;
      if (buffer !== undefined) buffer.lastDroppedDepth = kept[at + TraceField.DETAIL];
      this.keptFrom = Math.max(this.keptFrom, kept[at + (isDepth ? TraceField.START : TraceField.END)]); // REC-1
      this.dropped.old++;
    }
    kept.set(record, at);
  }
}
