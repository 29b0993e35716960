/**
 * The collector: a worker of the traced process that drains the threads' logs, samples the depths of buffers and pools, and sends
 * both to `escapement run`. The collector has no thread slot, takes no lock and needs no other thread, so it keeps
 * working while the program hangs.
 */
import { writeSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import {
  BroadcastChannel,
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  threadId,
} from 'node:worker_threads';
import { nowStamp } from '../../base/index.ts';
import { openRing, type RingMemory } from '../../buffer/index.ts';
import {
  add,
  BUFFER_CHANNEL,
  control,
  ControlWord,
  countAt,
  load,
  LOG_RECORDS,
  NAME_UNITS,
  notify,
  readNames,
  store,
  trace,
  TraceField,
  TraceType,
  TraceWord,
  wait,
  type Watch,
} from '../../memory/index.ts';
import { openQueue, type PoolAddress } from '../../pool/index.ts';
import { dump, formatDump } from '../dump/index.ts';
import { type Batch, CHANNEL_FD, packBatch } from './batch.ts';

const SAMPLE_EVERY_MS = 1;
const SEND_EVERY_MS = 10;
/** The interval between dumps is this multiple of the time that the last dump took, up to MAX_DUMP_INTERVAL_MS. */
const DUMP_INTERVAL_FACTOR = 50;
const MAX_DUMP_INTERVAL_MS = 250;
const READER_GONE = ['EPIPE', 'ECONNRESET'];

/** A closed buffer whose depth stays the same for this long counts as abandoned, and is no longer sampled. */
const ABANDONED_NS = 1e9;

/** Perfetto rejects a whole file for half a surrogate pair, and cuts a name at NUL. */
function printable(name: string): string {
  return name.toWellFormed().replaceAll('\0', '\ufffd');
}

interface Queue {
  readonly capacity: number;
  size(): number;
  isClosed(): boolean;
}

function queueAt(memory: RingMemory | PoolAddress): Queue {
  if ('settings' in memory) return { capacity: memory.settings.maxQueue, ...openQueue(memory) };
  const ring = openRing(memory);
  return { capacity: ring.layout.capacity, size: () => ring.size(), isClosed: () => ring.isClosed() };
}

interface WatchedBuffer {
  readonly label: number;
  readonly number: number;
  readonly queues: readonly Queue[];
  depth: number;
  /** When `depth` last changed. */
  since: number;
  ended: boolean;
}

class Collector {
  readonly #inbox = new BroadcastChannel(BUFFER_CHANNEL) as unknown as MessagePort;
  readonly #watched = new Map<string, WatchedBuffer>();
  /** For each thread slot, how many records of its log have been read. */
  readonly #readCounts: number[] = [];
  readonly #sentLabels = new Set([0]);
  #records = new Float64Array(LOG_RECORDS * TraceField.SIZE);
  #used = 0;
  #bufferCount = 0;
  #nextDumpMs = 0;

  run(): never {
    for (let nextSendMs = 0, done = 0; ;) {
      const [asked, stamp] = [load(trace.words, TraceWord.FLUSH_ASKED), nowStamp()];
      this.#sample(stamp);
      for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) this.#drain(slot);
      if (asked !== done || performance.now() >= nextSendMs) {
        this.#send(stamp, asked !== done);
        nextSendMs = performance.now() + SEND_EVERY_MS;
        store(trace.words, TraceWord.FLUSH_DONE, (done = asked));
        notify(trace.words, TraceWord.FLUSH_DONE);
      }
      wait(trace.words, TraceWord.FLUSH_ASKED, done, SAMPLE_EVERY_MS);
    }
  }

  /** Appends zeroed records to `#records`, and returns the offset of the first. */
  #extend(records: number): number {
    const at = this.#used;
    if ((this.#used += records * TraceField.SIZE) > this.#records.length) {
      const old = this.#records;
      (this.#records = new Float64Array(2 * this.#used)).set(old);
    }
    this.#records.fill(0, at, this.#used);
    return at;
  }

  #sample(stamp: number): void {
    for (let next; (next = receiveMessageOnPort(this.#inbox)) !== undefined;) {
      const { id, label, queues } = next.message as Watch<RingMemory | PoolAddress>;
      const known = this.#watched.get(id);
      if (known !== undefined) known.ended = true;
      else if (queues.length > 0)
        this.#watched.set(id, {
          label,
          number: ++this.#bufferCount,
          queues: queues.map(queueAt),
          depth: NaN,
          since: stamp,
          ended: false,
        });
    }
    for (const [id, buffer] of this.#watched) {
      const { label, number, queues } = buffer;
      const depth = queues.reduce((sum, queue) => sum + queue.size(), 0);
      if (depth !== buffer.depth) buffer.since = stamp;
      const isUnchanged = stamp - buffer.since > ABANDONED_NS;
      const isFinished =
        buffer.ended ||
        ((depth === 0 || isUnchanged) &&
          queues.every((queue) => queue.isClosed() && (isUnchanged || queue.size() === 0)));
      if (depth === buffer.depth && !isFinished) continue;
      const at = this.#extend(1);
      const records = this.#records;
      records[at + TraceField.TYPE] = TraceType.DEPTH;
      records[at + TraceField.KIND] = queues.reduce((sum, queue) => sum + queue.capacity, 0);
      records[at + TraceField.LABEL] = label;
      records[at + TraceField.TOKEN] = number;
      records[at + TraceField.START] = stamp;
      records[at + TraceField.END] = isFinished ? stamp : Infinity;
      records[at + TraceField.DETAIL] = buffer.depth = depth;
      if (isFinished && this.#watched.delete(id)) add(trace.words, TraceWord.WATCHED, -1);
    }
  }

  /**
   * Copies a thread's new records, and then reads the log's count again to learn which were overwritten meanwhile
   * (LOG-2).
   */
  #drain(slot: number): void {
    const [from, to] = [this.#readCounts[slot] ?? 0, load(trace.words, countAt(slot))];
    if (from === to) return;
    const [log, written] = [trace.logOf(slot), (to - from) >>> 0];
    const copied = Math.min(written, LOG_RECORDS);
    const at = this.#extend(copied);
    const first = ((to - copied) & (LOG_RECORDS - 1)) * TraceField.SIZE;
    const head = log.subarray(first, first + copied * TraceField.SIZE);
    this.#records.set(head, at);
    this.#records.set(log.subarray(0, copied * TraceField.SIZE - head.length), at + head.length);
    // Unlike a load, an atomic add is ordered after the plain reads above. The `+ 1` is for the record that the thread
    // may be writing now.
    const since = (add(trace.words, countAt(slot), 0) - to) >>> 0;
    const overwritten = Math.min(Math.max(copied + since + 1 - LOG_RECORDS, 0), copied);
    this.#readCounts[slot] = to;
    if (overwritten === 0) return;
    this.#records.copyWithin(at + TraceField.SIZE, at + overwritten * TraceField.SIZE, this.#used);
    this.#used -= (overwritten - 1) * TraceField.SIZE;
    this.#records.fill(0, at, at + TraceField.SIZE);
    this.#records[at + TraceField.TYPE] = TraceType.LOST;
    this.#records[at + TraceField.THREAD] = slot;
    this.#records[at + TraceField.DETAIL] = written - copied + overwritten;
  }

  #newLabels(): Batch['labels'] {
    const labels: Batch['labels'] = [];
    const addIfNew = (label: number): void => {
      if (this.#sentLabels.has(label)) return;
      this.#sentLabels.add(label);
      labels.push([label, readNames(trace.names, label).map(printable)]);
    };
    for (let at = 0; at < this.#used; at += TraceField.SIZE) {
      addIfNew(this.#records[at + TraceField.THREAD_LABEL]);
      addIfNew(this.#records[at + TraceField.LABEL]);
    }
    return labels;
  }

  #dumpIfDue(last: boolean): string | null {
    const startMs = performance.now();
    if (!last && startMs < this.#nextDumpMs) return null;
    const { threads, pools } = dump();
    const text = formatDump(
      threads.filter(({ id }) => id !== threadId),
      pools,
    );
    this.#nextDumpMs =
      startMs + Math.min(DUMP_INTERVAL_FACTOR * (performance.now() - startMs), MAX_DUMP_INTERVAL_MS);
    return text;
  }

  #send(stamp: number, last: boolean): void {
    const bytes = packBatch({
      stamp,
      records: this.#records.subarray(0, this.#used),
      labels: this.#newLabels(),
      unwatched: load(trace.words, TraceWord.UNWATCHED),
      namesFull: load(trace.words, TraceWord.NAMES_USED) >= NAME_UNITS,
      dump: this.#dumpIfDue(last),
    });
    this.#used = 0;
    try {
      for (let done = 0; done < bytes.length;) done += writeSync(CHANNEL_FD, bytes, done);
    } catch (error) {
      // `escapement run` has been killed. The user meant to kill the program, so end this process too.
      if (READER_GONE.includes((error as NodeJS.ErrnoException).code!)) process.kill(process.pid, 'SIGKILL');
      throw error;
    }
  }
}

export function runCollector(): never {
  const collector = new Collector();
  parentPort!.postMessage('ready');
  return collector.run();
}
