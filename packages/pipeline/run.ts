/**
 * One run of a pipeline, on the caller's thread. It connects the stages, collects the results, and stops everything at
 * the end.
 */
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
import { usableCores, withCleanupErrors } from '../threads/index.ts';
import { Feeder } from './feeder.ts';
import { allocateLink, Link, TakeResult } from './link.ts';
import { DEFAULT_CAPACITY, type RunOptions, type StagePlan } from './options.ts';
import { PollInterval } from './poll-interval.ts';
import { RemoteStage } from './remote-stage.ts';
import type { Source } from './source.ts';
import { type RunContext, Stage, type Upstream } from './stage.ts';
import { bottleneckOf, type PipelineStats } from './stats.ts';

const PROGRESS_INTERVAL_MS = 100;

/** What `poll` returns once the run has ended, for any reason. `finish` then throws the run's error, if there is one. */
export const ENDED = Symbol('ended');

export class Run implements RunContext {
  readonly maxBytes: number;
  readonly graceMs: number;
  readonly stopSignal: AbortSignal;
  readonly #options: RunOptions;
  /**
   * The async context of the call that started the run. The source and `onProgress` run in it, although code in any
   * other context may abort the run or ask for a result.
   */
  readonly #asyncContext = new AsyncContext();
  readonly #stopController = new AbortController();
  readonly #feeder: Feeder;
  readonly #stages: (Stage | RemoteStage)[] = [];
  readonly #results: Link;
  readonly #resultWait: Wait<true>;
  readonly #pollInterval: PollInterval;
  readonly #frame = new Frame();
  readonly #turnTimer = new TurnTimer();
  readonly #startMs = nowMs();
  #stopTracing: (() => void) | undefined;
  #delivered = 0;
  #progressTimer: NodeJS.Timeout | undefined;
  #failure: { error: unknown } | null = null;
  /** Null until the run has ended. */
  #finalStats: PipelineStats | null = null;
  #sourceClosed: Promise<void> | undefined;
  /** Set after the last result. The run goes on, and can still fail or be aborted, until the workers have ended. */
  #completion: Promise<void> | undefined;
  /** Resolves with each stage's clean-up errors. `finish` removes them as it throws them. */
  #stagesStopped: Promise<unknown[][]> | undefined;

  constructor(source: Source<unknown>, plans: readonly StagePlan[], options: RunOptions) {
    this.maxBytes = options.maxBytes;
    this.graceMs = options.graceMs;
    this.stopSignal = this.#stopController.signal;
    this.#options = options;
    this.#feeder = new Feeder(source, plans[0]?.capacity ?? DEFAULT_CAPACITY, this);
    let upstream: Upstream = this.#feeder;
    for (const plan of plans) {
      const StageClass = plan.on === undefined ? Stage : RemoteStage;
      this.#stages.push((upstream = new StageClass(plan, this.#stages.length, upstream, this)));
    }
    this.#results = new Link(allocateLink(upstream.rings, upstream.ordered, []), newBlocker('pipeline'));
    // The caller spins only if there is a spare core. Otherwise spinning would take a core from a worker.
    const threads = plans.reduce((sum, { workers, on }) => sum + (on ? Infinity : (workers ?? Infinity)), 0);
    this.#resultWait = { ...this.#results.ready, likelyShort: threads < usableCores() };
    this.#pollInterval = new PollInterval(this.#feeder.ring, this.#results.rings);
  }

  start(): void {
    const { signal, onProgress } = this.#options;
    this.#failOnThrow(() => {
      refuseWhileLoading();
      signal?.throwIfAborted();
      signal?.addEventListener('abort', this.#onAbort);
      if (onProgress)
        this.#progressTimer = setInterval(() => this.#reportProgress(), PROGRESS_INTERVAL_MS).unref();
      for (const stage of this.#stages) stage.start();
      if (tracing)
        this.#stopTracing = traceBuffer(
          'pipeline results',
          true,
          this.#results.rings.map(({ memory }) => memory),
        );
      void this.#feeder.run(this.#pollInterval);
    });
  }

  /** The next result if there is one. After PENDING, await `ready` and poll again. */
  poll(): unknown | Pending | typeof ENDED {
    while (this.#finalStats === null) {
      if (this.#turnTimer.overdue() !== null) return PENDING;
      const takeResult = this.#results.take(this.#frame, 0);
      if (takeResult === TakeResult.NOT_YET) return PENDING;
      if (takeResult === TakeResult.END) {
        this.#completion ??= this.#complete();
        return PENDING;
      }
      if (takeResult === TakeResult.VALUE) {
        try {
          const result = defaultCodec.read(this.#frame);
          this.#delivered++;
          return result;
        } catch (error) {
          this.fail(error);
        }
      }
    }
    return ENDED;
  }

  async #complete(): Promise<void> {
    try {
      await Promise.all(this.#stages.map((stage) => stage.ended()));
      if (this.#finalStats === null) this.#reportProgress();
      this.stop();
    } catch (error) {
      this.fail(error);
    }
  }

  async ready(): Promise<void> {
    try {
      if (this.#completion !== undefined) return await (overdueTurn() ?? this.#completion);
      const turn = overdueTurn();
      if (turn === null && this.#feeder.resume()) return;
      await (turn ??
        this.#pollInterval.sleep() ??
        waitFor(this.#resultWait, { signal: this.stopSignal }, 'Waiting for a result'));
    } catch (error) {
      this.fail(error);
    }
  }

  /** Stops the run with an error, unless it has already ended. */
  fail(error: unknown): void {
    if (this.#finalStats !== null) return;
    this.#failure = { error };
    this.stop();
  }

  stop(): void {
    if (this.#finalStats !== null) return;
    this.#finalStats = this.stats();
    this.#options.signal?.removeEventListener('abort', this.#onAbort);
    clearInterval(this.#progressTimer);
    this.#stopController.abort();
    this.#stagesStopped = Promise.all(this.#stages.map((stage) => stage.stop()));
    this.#stopTracing?.();
    this.#sourceClosed = this.#asyncContext
      .run(() => this.#feeder.close())
      .catch((error) => void (this.#failure ??= { error }));
  }

  /**
   * Stops the run, and waits for the source and the stages to close. Throws the run's error or else a clean-up's,
   * unless an earlier call has thrown it.
   */
  async finish(): Promise<void> {
    this.stop();
    await this.#sourceClosed;
    const errors = (await this.#stagesStopped!).splice(0).flat();
    if (this.#failure !== null) errors.unshift(this.#failure.error);
    this.#failure = null;
    if (errors.length > 0) throw withCleanupErrors(errors[0], errors.slice(1));
  }

  /**
   * Like `finish`, for a caller that wants no more results. It discards the error of an item that the caller never
   * asked for.
   */
  finishEarly(): Promise<void> {
    this.#failure = null;
    return this.finish();
  }

  stats(): PipelineStats {
    if (this.#finalStats !== null) return this.#finalStats;
    const elapsedMs = nowMs() - this.#startMs;
    const stages = this.#stages.map((stage) => stage.stats(elapsedMs));
    return {
      read: this.#feeder.itemsRead,
      delivered: this.#delivered,
      elapsedMs,
      stages,
      bottleneck: bottleneckOf(stages),
    };
  }

  #reportProgress(): void {
    this.#failOnThrow(() => this.#asyncContext.run(() => this.#options.onProgress?.(this.stats())));
  }

  #failOnThrow(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  readonly #onAbort = (): void => this.fail(this.#options.signal?.reason);
}
