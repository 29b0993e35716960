/**
 * What `escapement run` keeps of the batches, in bounded memory: the newest records, what is still going on, and totals.
 *
 * C1  A wait or a job is kept once it has ended, and the oldest go first. So all that ended after `keptFrom` is here,
 *     however long ago it began.
 */
import { Field, slotOf, TraceType } from '../../memory/index.ts';
import type { Batch } from './batch.ts';
import { Latencies } from './latencies.ts';

export const MOST_RECORDS = 200_000;
export const MOST_THREADS = 2000;
export const MOST_BUFFERS = 500;
const MOST_OPEN_AWAITS = 20_000;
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

  constructor(mostRecords = MOST_RECORDS) {
    this.#most = mostRecords;
    this.#kept = new Float64Array(mostRecords * Field.SIZE);
  }

  namesOf(label: number): readonly string[] {
    return this.#labels.get(label) ?? NAMELESS;
  }

  add({ stamp, records, labels, unwatched, namesFull, dump }: Batch): void {
    for (const [label, names] of labels) this.#labels.set(label, names);
    for (let at = 0; at < records.length; at += Field.SIZE) this.#take(records.subarray(at, at + Field.SIZE));
    Object.assign(this.dropped, { unwatched, namesFull });
    this.end = Math.max(this.end, stamp);
    this.dump = dump ?? this.dump;
  }

  /** Those that are kept, oldest first, and then those that have not ended. */
  *records(): Generator<Float64Array> {
    for (let i = Math.max(this.#count - this.#most, 0); i < this.#count; i++) {
      const at = (i % this.#most) * Field.SIZE;
      yield this.#kept.subarray(at, at + Field.SIZE);
    }
    if (this.#lull !== null) yield this.#lull;
    for (const { open } of this.lives.values()) yield* open.values();
  }

  #take(record: Float64Array): void {
    const type: TraceType = record[Field.TYPE];
    if (type === TraceType.DEPTH) return this.#takeDepth(record);
    if (type === TraceType.LOST) return this.#lose(record[Field.THREAD], record[Field.DETAIL]);
    if (type === TraceType.DEATH) return this.#bury(record[Field.THREAD], record[Field.START]);
    const life = this.#lifeOf(record);
    if (type === TraceType.LULL) this.#takeLull(record);
    else if (type === TraceType.MISS || type === TraceType.OVERRUN) {
      this.totals[type === TraceType.MISS ? 'misses' : 'overruns'] += record[Field.DETAIL];
      this.#keep(record);
    } else if (record[Field.END] === Infinity) this.#begin(life, record);
    else if (type !== TraceType.BIRTH) this.#finish(life, record);
  }

  #lifeOf(record: Float64Array): Life {
    const [id, start] = [record[Field.THREAD], record[Field.START]];
    const stamp = record[Field.END] === Infinity ? start : record[Field.END];
    let life = this.#tenants[slotOf(id)];
    if (life?.id !== id) {
      if (life !== undefined) this.#bury(slotOf(id), life.seen);
      life = { id, who: 0, born: start, seen: start, died: Infinity, lostFrom: NaN, open: new Map() };
      this.lives.set(id, (this.#tenants[slotOf(id)] = life));
      this.dropped.threads += trim(this.lives, MOST_THREADS, ({ died }) => died < Infinity);
      this.start = Math.min(this.start, start);
    }
    this.#closeGap(life, start);
    life.who = record[Field.WHO];
    life.seen = Math.max(life.seen, stamp);
    this.end = Math.max(this.end, stamp);
    return life;
  }

  #begin(life: Life, record: Float64Array): void {
    if (record[Field.TYPE] === TraceType.AWAIT && this.#open >= MOST_OPEN_AWAITS)
      return void this.dropped.awaits++;
    if (!life.open.has(record[Field.TOKEN])) this.#open++;
    life.open.set(record[Field.TOKEN], record.slice());
  }

  #finish(life: Life, record: Float64Array): void {
    const [label, start, end] = [record[Field.LABEL], record[Field.START], record[Field.END]];
    const begun = life.open.get(record[Field.TOKEN]);
    if (life.open.delete(record[Field.TOKEN])) this.#open--;
    else if (record[Field.TYPE] === TraceType.AWAIT && this.dropped.awaits > 0) this.dropped.awaits--;
    if (record[Field.TYPE] === TraceType.JOB) {
      const release = record[Field.DETAIL];
      this.totals.jobs++;
      if (!Number.isNaN(release)) this.latencies.addJob(label, start - release, end - release);
    } else {
      record[Field.DETAIL] = begun?.[Field.DETAIL] ?? 0;
      this.latencies.addWait(record[Field.KIND], label, end - start);
    }
    this.#keep(record);
  }

  #takeLull(record: Float64Array): void {
    const lull = this.#lull;
    if (lull !== null && record[Field.START] - lull[Field.END] < LULL_GAP_NS) {
      lull[Field.END] = record[Field.END];
    } else {
      if (lull !== null) this.#keep(lull);
      this.#lull = record.slice();
    }
  }

  #takeDepth(record: Float64Array): void {
    const number = record[Field.TOKEN];
    const gauge = this.gauges.get(number) ?? {
      label: record[Field.LABEL],
      capacity: record[Field.KIND],
      earlier: NaN,
      end: 0,
    };
    gauge.end = record[Field.END];
    this.gauges.set(number, gauge);
    this.dropped.buffers += trim(this.gauges, MOST_BUFFERS, ({ end }) => end < Infinity);
    this.#keep(record);
  }

  /** Ends all that it has begun. */
  #cutShort(life: Life, stamp: number): void {
    for (const record of life.open.values()) this.#keep(record.fill(stamp, Field.END, Field.END + 1));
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
    const gap = new Float64Array(Field.SIZE);
    gap[Field.TYPE] = TraceType.LOST;
    gap[Field.THREAD] = life.id;
    gap[Field.START] = life.lostFrom;
    gap[Field.END] = Math.max(stamp, life.lostFrom);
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
    const [kept, at] = [this.#kept, (this.#count % this.#most) * Field.SIZE];
    if (this.#count++ >= this.#most) {
      const isDepth = kept[at + Field.TYPE] === TraceType.DEPTH;
      const gauge = isDepth ? this.gauges.get(kept[at + Field.TOKEN]) : undefined;
      if (gauge !== undefined) gauge.earlier = kept[at + Field.DETAIL];
      this.keptFrom = Math.max(this.keptFrom, kept[at + (isDepth ? Field.START : Field.END)]); // C1
      this.dropped.old++;
    }
    kept.set(record, at);
  }
}
