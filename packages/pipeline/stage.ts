/** A running stage, on the caller's thread: it starts the workers, times them, and replaces them. */
import { clearTimeout, setTimeout } from 'node:timers';
import { annotate, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { type RingMemory, SpscRing } from '../buffer/index.ts';
import { attach, share } from '../codec/index.ts';
import { load, traceBuffer, tracing, waitFor } from '../memory/index.ts';
import { PriorityScheduler, RealtimeThread, recordOf } from '../scheduler/index.ts';
import { ThreadRecordWord, usableCores } from '../threads/index.ts';
import { Gauge, SeatWord } from './layout.ts';
import { allocateLabelledRing, allocateLink, type LinkMemory } from './link.ts';
import type { StagePlan } from './options.ts';
import { Seat } from './seat.ts';
import type { StageStats } from './stats.ts';
import { runWorker } from './worker.ts';

/** What a stage, or the source, offers to whoever comes next. */
export interface Upstream {
  readonly rings: RingMemory[];
  readonly ordered: boolean;
}

export interface Owner {
  readonly maxBytes: number;
  /** Aborts when the run is over, however it ends. */
  readonly over: AbortSignal;
  fail(error: unknown): void;
}

interface Place {
  readonly number: number;
  readonly seat: Seat;
  thread: RealtimeThread | null;
  /** The input, or the gap after one, at which a worker was last lost here, and how often that has happened. */
  troubled: string;
  losses: number;
}

/** Says where an error arose. If it comes from a pipeline inside a task, this one's place is what the caller can use. */
export function locate(error: unknown, stage: string | number, index: number | undefined): Error {
  if (error instanceof Error) for (const key of ['stage', 'index']) Reflect.deleteProperty(error, key);
  return annotate(error, { stage, index });
}

export class Stage implements Upstream {
  readonly rings: RingMemory[];
  readonly ordered: boolean;
  readonly id: string | number;
  readonly #plan: StagePlan;
  readonly #owner: Owner;
  readonly #input: LinkMemory;
  readonly #inputRings: SpscRing[];
  readonly #places: Place[];
  #args: readonly unknown[];
  #untrace: (() => void) | undefined;
  #retried = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(plan: StagePlan, position: number, upstream: Upstream, owner: Owner) {
    const workers = plan.workers ?? usableCores();
    const each = <T>(make: (number: number) => T): T[] => Array.from({ length: workers }, (_, i) => make(i));
    const hands = plan.retries > 0 ? each(() => allocateLabelledRing(1, owner.maxBytes)) : [];
    this.rings = each(() => allocateLabelledRing(Math.ceil(plan.capacity / workers), owner.maxBytes));
    this.ordered = plan.ordered;
    this.id = plan.name ?? position;
    this.#plan = plan;
    this.#args = plan.args;
    this.#owner = owner;
    this.#input = allocateLink(upstream.rings, upstream.ordered, hands);
    this.#inputRings = upstream.rings.map((ring) => new SpscRing(ring));
    this.#places = each((number) => ({ number, seat: new Seat(), thread: null, troubled: '', losses: 0 }));
  }

  start(): void {
    if (tracing) this.#untrace = traceBuffer(`input of stage ${this.id}`, true, this.#input.rings);
    for (const place of this.#places) this.#fill(place);
    // A replacement must get the arguments as they are now.
    if (this.#plan.retries > 0) this.#args = attach(structuredClone(share(this.#args)));
    if (this.#plan.timeoutMs < Infinity) this.#enforceDeadlines();
  }

  stop(): void {
    this.#untrace?.();
    clearTimeout(this.#timer);
    for (const place of this.#places) dismiss(place);
  }

  stats(elapsedMs: number): StageStats {
    const total = (read: (seat: Seat) => number): number =>
      this.#places.reduce((sum, { seat }) => sum + read(seat), 0);
    const workers = this.#places.length;
    return {
      stage: this.id,
      workers,
      processed: total((seat) => seat.gauges[Gauge.PROCESSED]),
      emitted: total((seat) => seat.gauges[Gauge.EMITTED]),
      queued: this.#inputRings.reduce((sum, ring) => sum + ring.size(), 0),
      retried: this.#retried,
      load: elapsedMs > 0 ? Math.min(total((seat) => seat.busyMs()) / (workers * elapsedMs), 1) : 0,
    };
  }

  /** Workers are unreferenced: it is the caller's wait for a result that keeps the process alive. */
  #fill(place: Place): void {
    const { kind, task, timeoutMs, priority } = this.#plan;
    const { number: seatNumber, seat } = place;
    const output = this.rings[seatNumber];
    const thread = new RealtimeThread(runWorker, {
      args: [
        {
          stage: `${this.id}`,
          kind,
          task,
          timeoutMs,
          input: this.#input,
          output,
          seat: seat.words,
          seatNumber,
          isAlone: this.#places.length === 1,
        },
        this.#args,
      ],
      name: `stage ${this.id}, worker ${seatNumber}`,
      priority,
      scheduler: PriorityScheduler.instance(),
    });
    const record = recordOf(thread);
    record.outcome.notice(); // The pipeline reports its failure.
    record.set(ThreadRecordWord.DEPENDENT, true);
    place.thread = thread.unref().start();
    waitFor(
      { ...record.endWait(), background: true, blocker: undefined },
      { signal: this.#owner.over },
      'Watching a worker',
    )
      .then(() => {
        if (place.thread !== thread) return;
        place.thread = null;
        if (!record.outcome.hasFailed()) return;
        const error = record.outcome.read();
        this.#lose(place, error, error instanceof ThreadDiedError && !record.get(ThreadRecordWord.SHUT_DOWN));
      })
      .catch((error) => this.#owner.fail(error));
  }

  #lose(place: Place, error: unknown, mayRetry: boolean): void {
    const { seat } = place;
    seat.vacate();
    const begun = `${load(seat.words, SeatWord.BEGUN)} ${seat.index()}`;
    place.losses = begun === place.troubled ? place.losses + 1 : 1;
    place.troubled = begun;
    if (!mayRetry || load(seat.words, SeatWord.THREW) === 1 || place.losses > this.#plan.retries) {
      throw locate(error, this.id, seat.index());
    }
    this.#retried++;
    this.#fill(place);
  }

  /** An item that starts after this look cannot be late before a whole timeout has passed. */
  #enforceDeadlines(): void {
    const { timeoutMs } = this.#plan;
    let nextMs = Math.min(timeoutMs, 2 ** 31 - 1);
    try {
      for (const place of this.#places) {
        const leftMs = place.seat.enforceDeadline();
        if (leftMs > 0) {
          nextMs = Math.min(nextMs, leftMs);
          continue;
        }
        dismiss(place);
        const message = `Stage ${this.id} ran for over ${timeoutMs} ms on item ${place.seat.index()}.`;
        this.#lose(place, new TimeoutError(message), true);
      }
      this.#timer = setTimeout(() => this.#enforceDeadlines(), Math.ceil(nextMs)).unref();
    } catch (error) {
      this.#owner.fail(error);
    }
  }
}

function dismiss(place: Place): void {
  void place.thread?.terminate();
  place.thread = null;
}
