/** One run of a pipeline, on the caller's thread: it wires the stages together, collects results, and ends it all. */
import { clearInterval, setInterval } from 'node:timers';
import { AsyncContext, nowMs, overdueTurn, TurnTimer } from '../base/index.ts';
import { defaultCodec, Frame } from '../codec/index.ts';
import {
  newBlocker,
  PENDING,
  type Pending,
  traceBuffer,
  tracing,
  type Wait,
  waitFor,
} from '../memory/index.ts';
import { refuseWhileLoading } from '../modules/index.ts';
import { usableCores } from '../threads/index.ts';
import { Feeder } from './feeder.ts';
import { allocateLink, Link, Took } from './link.ts';
import { DEFAULT_CAPACITY, type RunOptions, type StagePlan } from './options.ts';
import { RemoteStage } from './remote-stage.ts';
import type { Source } from './source.ts';
import { type Owner, Stage, type Upstream } from './stage.ts';
import { bottleneckOf, type PipelineStats } from './stats.ts';
import { Tempo } from './tempo.ts';

const PROGRESS_EVERY_MS = 100;

/** What `poll` gives when the run is over, however it ended. `finish` then says how. */
export const OVER = Symbol('over');

export class Run implements Owner {
  readonly maxBytes: number;
  readonly over: AbortSignal;
  readonly #options: RunOptions;
  /** That of the call that started it, for the source and `onProgress`. Any other may abort it, or ask for a result. */
  readonly #context = new AsyncContext();
  readonly #ending = new AbortController();
  readonly #feeder: Feeder;
  readonly #stages: (Stage | RemoteStage)[] = [];
  readonly #results: Link;
  readonly #resultWait: Wait<true>;
  readonly #tempo: Tempo;
  readonly #frame = new Frame();
  readonly #watch = new TurnTimer();
  readonly #startMs = nowMs();
  #untrace: (() => void) | undefined;
  #delivered = 0;
  #ticker: NodeJS.Timeout | undefined;
  #failure: { error: unknown } | null = null;
  /** Set when it is over. */
  #finalStats: PipelineStats | null = null;
  #sourceClosed: Promise<void> | undefined;
  #stagesStopped: Promise<unknown> | undefined;

  constructor(source: Source<unknown>, plans: readonly StagePlan[], options: RunOptions) {
    this.maxBytes = options.maxBytes;
    this.over = this.#ending.signal;
    this.#options = options;
    this.#feeder = new Feeder(source, plans[0]?.capacity ?? DEFAULT_CAPACITY, this);
    let upstream: Upstream = this.#feeder;
    for (const plan of plans) {
      const Kind = plan.on === undefined ? Stage : RemoteStage;
      this.#stages.push((upstream = new Kind(plan, this.#stages.length, upstream, this)));
    }
    this.#results = new Link(allocateLink(upstream.rings, upstream.ordered, []), newBlocker('pipeline'));
    // To spin would take a core from a worker, unless there is one to spare.
    const threads = plans.reduce((sum, { workers, on }) => sum + (on ? Infinity : (workers ?? Infinity)), 0);
    this.#resultWait = { ...this.#results.ready, likelyShort: threads < usableCores() };
    this.#tempo = new Tempo(this.#feeder.ring, this.#results.rings);
  }

  start(): void {
    const { signal, onProgress } = this.#options;
    this.#guard(() => {
      refuseWhileLoading();
      signal?.throwIfAborted();
      signal?.addEventListener('abort', this.#onAbort);
      if (onProgress) this.#ticker = setInterval(() => this.#report(), PROGRESS_EVERY_MS).unref();
      for (const stage of this.#stages) stage.start();
      if (tracing)
        this.#untrace = traceBuffer(
          'pipeline results',
          true,
          this.#results.rings.map(({ memory }) => memory),
        );
      void this.#feeder.run(this.#tempo);
    });
  }

  /** The next result if there is one. After PENDING, await `ready` and poll again. */
  poll(): unknown | Pending | typeof OVER {
    while (this.#finalStats === null) {
      if (this.#watch.overdue() !== null) return PENDING;
      const took = this.#results.take(this.#frame, 0);
      if (took === Took.NOT_YET) return PENDING;
      if (took === Took.END) {
        this.#report();
        this.stop();
      } else if (took === Took.VALUE) {
        try {
          const result = defaultCodec.read(this.#frame);
          this.#delivered++;
          return result;
        } catch (error) {
          this.fail(error);
        }
      }
    }
    return OVER;
  }

  async ready(): Promise<void> {
    try {
      const turn = overdueTurn();
      if (turn === null && this.#feeder.resume()) return;
      await (turn ??
        this.#tempo.doze() ??
        waitFor(this.#resultWait, { signal: this.over }, 'Waiting for a result'));
    } catch (error) {
      this.fail(error);
    }
  }

  /** Stops the run with an error, unless it is over already. */
  fail(error: unknown): void {
    if (this.#finalStats !== null) return;
    this.#failure = { error };
    this.stop();
  }

  stop(): void {
    if (this.#finalStats !== null) return;
    this.#finalStats = this.stats();
    this.#options.signal?.removeEventListener('abort', this.#onAbort);
    clearInterval(this.#ticker);
    this.#ending.abort();
    this.#stagesStopped = Promise.all(this.#stages.map((stage) => stage.stop()));
    this.#untrace?.();
    this.#sourceClosed = this.#context
      .run(() => this.#feeder.close())
      .catch((error) => void (this.#failure ??= { error }));
  }

  /** Stops the run, waits for the source and the stages to close, and throws the run's error if nobody has been given it. */
  async finish(): Promise<void> {
    this.stop();
    await this.#sourceClosed;
    await this.#stagesStopped;
    const failure = this.#failure;
    this.#failure = null;
    if (failure !== null) throw failure.error;
  }

  /** `finish` for a caller that wants no more results, nor the error of an item that it never asked for. */
  leave(): Promise<void> {
    this.#failure = null;
    return this.finish();
  }

  stats(): PipelineStats {
    if (this.#finalStats !== null) return this.#finalStats;
    const elapsedMs = nowMs() - this.#startMs;
    const stages = this.#stages.map((stage) => stage.stats(elapsedMs));
    return {
      read: this.#feeder.count,
      delivered: this.#delivered,
      elapsedMs,
      stages,
      bottleneck: bottleneckOf(stages),
    };
  }

  #report(): void {
    this.#guard(() => this.#context.run(() => this.#options.onProgress?.(this.stats())));
  }

  #guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  readonly #onAbort = (): void => this.fail(this.#options.signal?.reason);
}
