/**
 * What `escapement run` keeps of the batches, in bounded memory: the newest records, what is still going on, and totals.
 *
 * REC-1  A wait or a job is kept once it has ended, and the oldest go first. So all that ended after `keptFrom` is here,
 *        however long ago it began.
 */
import { slotOf, TraceField, TraceType } from '../../memory/index.ts';
import type { Batch } from './batch.ts';
import { Latencies } from './latencies.ts';

export const MAX_RECORDS = 200_000;
export const MAX_THREADS = 2000;
export const MAX_BUFFERS = 500;
const MAX_OPEN_AWAITS = 20_000;
/** Lulls that are closer than this are one, so that a program that is idle for hours takes one record. */
const LULL_GAP_NS = 1e6;

const NAMELESS = ['…'];

export interface Life {
  readonly id: number;
  who: number;
  readonly born: number;
  /** The stamp of its newest record. */
  seen: number;
  died: number;
  /** The start of a gap in its records that no record has followed yet, or NaN. */
  lostFrom: number;
  /** What has begun and not ended, by token. */
  readonly open: Map<number, Float64Array>;
}

export interface Gauge {
  readonly label: number;
  readonly capacity: number;
  /** The last depth that has been dropped, or NaN. */
  earlier: number;
  end: number;
}

/** Removes the oldest entry that is over, if there are too many. Returns how many it removed. */
function trim<T>(entries: Map<number, T>, most: number, isOver: (entry: T) => boolean): number {
  if (entries.size <= most) return 0;
  for (const [key, entry] of entries) if (isOver(entry)) return Number(entries.delete(key));
  return 0;
}

export class Recording {
  readonly lives = new Map<number, Life>();
  readonly gauges = new Map<number, Gauge>();
  readonly latencies = new Latencies((label) => this.namesOf(label));
  readonly totals = { jobs: 0, misses: 0, overruns: 0 };
  readonly dropped = { old: 0, lost: 0, threads: 0, buffers: 0, awaits: 0, unwatched: 0, namesFull: false };
  /** Stamps. */
  start = Infinity;
  keptFrom = -Infinity;
  end = -Infinity;
  dump = '';
  readonly #labels = new Map<number, readonly string[]>();
  readonly #tenants: (Life | undefined)[] = [];
  readonly #most: number;
  readonly #kept: Float64Array;
  #count = 0;
  #open = 0;
  #lull: Float64Array | null = null;

  constructor(mostRecords = MAX_RECORDS) {
    this.#most = mostRecords;
    this.#kept = new Float64Array(mostRecords * TraceField.SIZE);
  }

  namesOf(label: number): readonly string[] {
    return this.#labels.get(label) ?? NAMELESS;
  }

  add({ stamp, records, labels, unwatched, namesFull, dump }: Batch): void {
    for (const [label, names] of labels) this.#labels.set(label, names);
    for (let at = 0; at < records.length; at += TraceField.SIZE)
      this.#take(records.subarray(at, at + TraceField.SIZE));
    Object.assign(this.dropped, { unwatched, namesFull });
    this.end = Math.max(this.end, stamp);
    this.dump = dump ?? this.dump;
  }

  /** Those that are kept, oldest first, and then those that have not ended. */
  *records(): Generator<Float64Array> {
    for (let i = Math.max(this.#count - this.#most, 0); i < this.#count; i++) {
      const at = (i % this.#most) * TraceField.SIZE;
      yield this.#kept.subarray(at, at + TraceField.SIZE);
    }
    if (this.#lull !== null) yield this.#lull;
    for (const { open } of this.lives.values()) yield* open.values();
  }

  #take(record: Float64Array): void {
    const type: TraceType = record[TraceField.TYPE];
    if (type === TraceType.DEPTH) return this.#takeDepth(record);
    if (type === TraceType.LOST) return this.#lose(record[TraceField.THREAD], record[TraceField.DETAIL]);
    if (type === TraceType.DEATH) return this.#bury(record[TraceField.THREAD], record[TraceField.START]);
    const life = this.#lifeOf(record);
    if (type === TraceType.LULL) this.#takeLull(record);
    else if (type === TraceType.MISS || type === TraceType.OVERRUN) {
      this.totals[type === TraceType.MISS ? 'misses' : 'overruns'] += record[TraceField.DETAIL];
      this.#keep(record);
    } else if (record[TraceField.END] === Infinity) this.#begin(life, record);
    else if (type !== TraceType.BIRTH) this.#finish(life, record);
  }

  #lifeOf(record: Float64Array): Life {
    const [id, start] = [record[TraceField.THREAD], record[TraceField.START]];
    const stamp = record[TraceField.END] === Infinity ? start : record[TraceField.END];
    let life = this.#tenants[slotOf(id)];
    if (life?.id !== id) {
      if (life !== undefined) this.#bury(slotOf(id), life.seen);
      life = { id, who: 0, born: start, seen: start, died: Infinity, lostFrom: NaN, open: new Map() };
      this.lives.set(id, (this.#tenants[slotOf(id)] = life));
      this.dropped.threads += trim(this.lives, MAX_THREADS, ({ died }) => died < Infinity);
      this.start = Math.min(this.start, start);
    }
    this.#closeGap(life, start);
    life.who = record[TraceField.WHO];
    life.seen = Math.max(life.seen, stamp);
    this.end = Math.max(this.end, stamp);
    return life;
  }

  #begin(life: Life, record: Float64Array): void {
    if (record[TraceField.TYPE] === TraceType.AWAIT && this.#open >= MAX_OPEN_AWAITS)
      return void this.dropped.awaits++;
    if (!life.open.has(record[TraceField.TOKEN])) this.#open++;
    life.open.set(record[TraceField.TOKEN], record.slice());
  }

  #finish(life: Life, record: Float64Array): void {
    const [label, start, end] = [record[TraceField.LABEL], record[TraceField.START], record[TraceField.END]];
    const begun = life.open.get(record[TraceField.TOKEN]);
    if (life.open.delete(record[TraceField.TOKEN])) this.#open--;
    else if (record[TraceField.TYPE] === TraceType.AWAIT && this.dropped.awaits > 0) this.dropped.awaits--;
    if (record[TraceField.TYPE] === TraceType.JOB) {
      const release = record[TraceField.DETAIL];
      this.totals.jobs++;
      if (!Number.isNaN(release)) this.latencies.addJob(label, start - release, end - release);
    } else {
      record[TraceField.DETAIL] = begun?.[TraceField.DETAIL] ?? 0;
      this.latencies.addWait(record[TraceField.KIND], label, end - start);
    }
    this.#keep(record);
  }

  #takeLull(record: Float64Array): void {
    const lull = this.#lull;
    if (lull !== null && record[TraceField.START] - lull[TraceField.END] < LULL_GAP_NS) {
      lull[TraceField.END] = record[TraceField.END];
    } else {
      if (lull !== null) this.#keep(lull);
      this.#lull = record.slice();
    }
  }

  #takeDepth(record: Float64Array): void {
    const number = record[TraceField.TOKEN];
    const gauge = this.gauges.get(number) ?? {
      label: record[TraceField.LABEL],
      capacity: record[TraceField.KIND],
      earlier: NaN,
      end: 0,
    };
    gauge.end = record[TraceField.END];
    this.gauges.set(number, gauge);
    this.dropped.buffers += trim(this.gauges, MAX_BUFFERS, ({ end }) => end < Infinity);
    this.#keep(record);
  }

  /** Ends all that it has begun. */
  #cutShort(life: Life, stamp: number): void {
    for (const record of life.open.values())
      this.#keep(record.fill(stamp, TraceField.END, TraceField.END + 1));
    this.#open -= life.open.size;
    life.open.clear();
  }

  /** The ends of what it had begun may be among those lost. */
  #lose(slot: number, count: number): void {
    const life = this.#tenants[slot];
    this.dropped.lost += count;
    if (life === undefined) return;
    this.#cutShort(life, life.seen);
    life.lostFrom = life.seen;
  }

  #closeGap(life: Life, stamp: number): void {
    if (Number.isNaN(life.lostFrom)) return;
    const gap = new Float64Array(TraceField.SIZE);
    gap[TraceField.TYPE] = TraceType.LOST;
    gap[TraceField.THREAD] = life.id;
    gap[TraceField.START] = life.lostFrom;
    gap[TraceField.END] = Math.max(stamp, life.lostFrom);
    life.lostFrom = NaN;
    this.#keep(gap);
  }

  #bury(slot: number, stamp: number): void {
    const life = this.#tenants[slot];
    if (life === undefined) return;
    this.#tenants[slot] = undefined;
    this.#closeGap(life, stamp);
    this.#cutShort(life, (life.died = stamp));
    this.end = Math.max(this.end, stamp);
  }

  #keep(record: Float64Array): void {
    const [kept, at] = [this.#kept, (this.#count % this.#most) * TraceField.SIZE];
    if (this.#count++ >= this.#most) {
      const isDepth = kept[at + TraceField.TYPE] === TraceType.DEPTH;
      const gauge = isDepth ? this.gauges.get(kept[at + TraceField.TOKEN]) : undefined;
      if (gauge !== undefined) gauge.earlier = kept[at + TraceField.DETAIL];
      this.keptFrom = Math.max(this.keptFrom, kept[at + (isDepth ? TraceField.START : TraceField.END)]); // REC-1
      this.dropped.old++;
    }
    kept.set(record, at);
  }
}
