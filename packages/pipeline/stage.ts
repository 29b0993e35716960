/** A running stage, on the caller's thread. It starts the workers, enforces their timeouts, and replaces lost workers. */
import { clearTimeout, setTimeout } from 'node:timers';
import { annotate, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { type RingMemory, SpscRing } from '../buffer/index.ts';
import { attach, share } from '../codec/index.ts';
import { load, PENDING, type Pending, traceBuffer, tracing, waitFor } from '../memory/index.ts';
import { PriorityScheduler, RealtimeThread, recordOf } from '../scheduler/index.ts';
import { takeCleanupErrors, type ThreadRecord, ThreadRecordWord, usableCores } from '../threads/index.ts';
import { Gauge, WorkerSlotWord } from './layout.ts';
import { allocateLabelledRing, allocateLink, type LinkMemory } from './link.ts';
import type { StagePlan } from './options.ts';
import type { StageStats } from './stats.ts';
import { WorkerSlot } from './worker-slot.ts';
import { runStageWorker } from './worker.ts';

/** The output of a stage or of the source, as the next stage or the caller sees it. */
export interface Upstream {
  readonly rings: RingMemory[];
  readonly ordered: boolean;
}

/** What the feeder and the stages need from their run. */
export interface RunContext {
  readonly maxBytes: number;
  readonly graceMs: number;
  /** Aborts when the run ends, for any reason. */
  readonly stopSignal: AbortSignal;
  fail(error: unknown): void;
  stop(): void;
}

/** The caller's own bookkeeping for one worker slot. */
interface SlotState {
  readonly workerIndex: number;
  readonly workerSlot: WorkerSlot;
  /** The slot's worker, until it has been terminated or its end has been dealt with. */
  record: ThreadRecord | null;
  /** Resolves once that worker's end or failure has been dealt with. */
  watched?: Promise<void>;
  /**
   * Identifies the input, or the gap after an input, at which this slot last lost a worker. `lossCount` is the number
   * of workers lost at that point.
   */
  lastLossAt: string;
  lossCount: number;
}

/**
 * Sets `stage` and `index` on an error. If the error comes from a pipeline nested inside a task, this replaces the
 * inner pipeline's values, because the caller can use only those of its own pipeline.
 */
export function locateError(error: unknown, stage: string | number, index: number | undefined): Error {
  if (error instanceof Error) for (const key of ['stage', 'index']) Reflect.deleteProperty(error, key);
  return annotate(error, { stage, index });
}

export class Stage implements Upstream {
  readonly rings: RingMemory[];
  readonly ordered: boolean;
  readonly id: string | number;
  readonly #plan: StagePlan;
  readonly #runContext: RunContext;
  readonly #input: LinkMemory;
  readonly #inputRings: SpscRing[];
  readonly #slotStates: SlotState[];
  #args: readonly unknown[];
  #stopTracing: (() => void) | undefined;
  #retried = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(plan: StagePlan, position: number, upstream: Upstream, runContext: RunContext) {
    const workers = plan.workers ?? usableCores();
    const perWorker = <T>(make: (workerIndex: number) => T): T[] =>
      Array.from({ length: workers }, (_, i) => make(i));
    const retryRings = plan.retries > 0 ? perWorker(() => allocateLabelledRing(1, runContext.maxBytes)) : [];
    this.rings = perWorker(() =>
      allocateLabelledRing(Math.ceil(plan.capacity / workers), runContext.maxBytes),
    );
    this.ordered = plan.ordered;
    this.id = plan.name ?? position;
    this.#plan = plan;
    this.#args = plan.args;
    this.#runContext = runContext;
    this.#input = allocateLink(upstream.rings, upstream.ordered, retryRings);
    this.#inputRings = upstream.rings.map((ring) => new SpscRing(ring));
    this.#slotStates = perWorker((workerIndex) => ({
      workerIndex,
      workerSlot: new WorkerSlot(),
      record: null,
      lastLossAt: '',
      lossCount: 0,
    }));
  }

  start(): void {
    if (tracing) this.#stopTracing = traceBuffer(`input of stage ${this.id}`, true, this.#input.rings);
    for (const state of this.#slotStates) this.#startWorker(state);
    // Copy the arguments, because a replacement worker must get them as they are now.
    if (this.#plan.retries > 0) this.#args = attach(structuredClone(share(this.#args)));
    if (this.#plan.timeoutMs < Infinity) this.#enforceDeadlines();
  }

  /** Resolves when every worker has ended by itself, or the run has failed. */
  async ended(): Promise<void> {
    const signal = this.#runContext.stopSignal;
    for (const { record, watched } of this.#slotStates) {
      // Unlike the wait in `#watch`, this one keeps the process alive.
      if (record !== null) await waitFor(record.endWait(), { signal }, 'Waiting for a worker to end');
      await watched;
    }
  }

  /** Resolves, with the errors of their clean-ups, when every worker has ended or is being terminated. */
  async stop(): Promise<unknown[]> {
    this.#stopTracing?.();
    const errors = await Promise.all(
      this.#slotStates.map(async (state) => {
        const { record } = state;
        if (record === null) return [];
        record.requestStop();
        await waitFor(record.stopWait(), undefined, 'Stopping a worker');
        return cleanupErrorsOf(record, this.#hasFinished(state));
      }),
    );
    clearTimeout(this.#timer); // A timeout still applies during the grace.
    return errors.flat().map((error) => locateError(error, this.id, undefined));
  }

  stats(elapsedMs: number): StageStats {
    const total = (read: (workerSlot: WorkerSlot) => number): number =>
      this.#slotStates.reduce((sum, { workerSlot }) => sum + read(workerSlot), 0);
    const workers = this.#slotStates.length;
    return {
      stage: this.id,
      workers,
      processed: total((workerSlot) => workerSlot.gauges[Gauge.PROCESSED]),
      emitted: total((workerSlot) => workerSlot.gauges[Gauge.EMITTED]),
      queued: this.#inputRings.reduce((sum, ring) => sum + ring.size(), 0),
      retried: this.#retried,
      load:
        elapsedMs > 0 ? Math.min(total((workerSlot) => workerSlot.busyMs()) / (workers * elapsedMs), 1) : 0,
    };
  }

  /** Workers are unreferenced. The caller's wait for a result is what keeps the process alive. */
  #startWorker(state: SlotState): void {
    const { kind, task, timeoutMs, priority } = this.#plan;
    const { workerIndex, workerSlot } = state;
    const output = this.rings[workerIndex];
    const thread = new RealtimeThread(runStageWorker, {
      args: [
        {
          stage: `${this.id}`,
          kind,
          task,
          timeoutMs,
          input: this.#input,
          output,
          workerSlot: workerSlot.words,
          workerIndex,
          isOnlyWorker: this.#slotStates.length === 1,
        },
        this.#args,
      ],
      name: `stage ${this.id}, worker ${workerIndex}`,
      priority,
      scheduler: PriorityScheduler.instance(),
    });
    const record = recordOf(thread);
    record.outcome.notice(); // The pipeline reports the thread's failure itself.
    record.set(ThreadRecordWord.DEPENDENT, true);
    record.setGrace(this.#runContext.graceMs);
    thread.unref().start();
    state.record = record;
    state.watched = this.#watch(state, record).catch((error) => this.#runContext.fail(error));
  }

  /** A failed task and a shutdown stop the run at once, while the worker is still running its clean-ups. */
  async #watch(state: SlotState, record: ThreadRecord): Promise<void> {
    const { stopSignal } = this.#runContext;
    const hasTaskFailed = (): boolean => record.get(ThreadRecordWord.TASK_FAILED);
    const isShutDown = (): boolean => record.get(ThreadRecordWord.SHUT_DOWN);
    const attempt = (): true | Pending => record.hasEnded() || hasTaskFailed() || isShutDown() || PENDING;
    const wait = { attempt, sets: [record.watchers], exclusive: false, background: true };
    await waitFor(wait, { signal: stopSignal }, 'Watching a worker');
    if (state.record !== record || stopSignal.aborted) return;
    if (isShutDown())
      return this.#onWorkerLost(
        state,
        new ThreadDiedError(`${record.title} was stopped by a shutdown.`),
        false,
      );
    if (hasTaskFailed()) {
      const error = record.outcome.read();
      takeCleanupErrors(error); // `stop` collects them, whether or not they are here yet.
      return this.#onWorkerLost(state, error, false);
    }
    const hasFinished = this.#hasFinished(state);
    // `stop` collects these errors. As the run's failure, they would be discarded if the caller left its loop early.
    if (cleanupErrorsOf(record, hasFinished).length > 0) return this.#runContext.stop();
    state.record = null;
    if (!record.outcome.hasFailed()) return;
    const error = record.outcome.read();
    this.#onWorkerLost(state, error, error instanceof ThreadDiedError && !hasFinished);
  }

  /** Once the output is closed, what fails is a clean-up and not an item, and a new worker could not make up for it. */
  #hasFinished({ workerIndex }: SlotState): boolean {
    return new SpscRing(this.rings[workerIndex]).isClosed();
  }

  #onWorkerLost(state: SlotState, error: unknown, mayRetry: boolean): void {
    const { workerSlot } = state;
    const lossAt = `${load(workerSlot.words, WorkerSlotWord.LAST_STARTED)} ${workerSlot.sourceIndex()}`;
    state.lossCount = lossAt === state.lastLossAt ? state.lossCount + 1 : 1;
    state.lastLossAt = lossAt;
    if (!mayRetry || state.lossCount > this.#plan.retries)
      throw locateError(error, this.id, workerSlot.sourceIndex());
    workerSlot.clearWorker();
    this.#retried++;
    this.#startWorker(state);
  }

  /**
   * An item that starts after this check cannot be late until a whole timeout has passed, so the next check can wait
   * that long.
   */
  #enforceDeadlines(): void {
    const { timeoutMs } = this.#plan;
    let nextCheckMs = Math.min(timeoutMs, 2 ** 31 - 1);
    for (const state of this.#slotStates) {
      const remainingMs = state.workerSlot.enforceDeadline();
      if (remainingMs > 0) nextCheckMs = Math.min(nextCheckMs, remainingMs);
      else this.#onTimeout(state);
    }
    this.#timer = setTimeout(() => this.#enforceDeadlines(), Math.ceil(nextCheckMs)).unref();
  }

  #onTimeout(state: SlotState): void {
    state.record?.set(ThreadRecordWord.STOP, true);
    state.record = null;
    if (this.#runContext.stopSignal.aborted) return;
    const message = `Stage ${this.id} ran for over ${this.#plan.timeoutMs} ms on item ${state.workerSlot.sourceIndex()}.`;
    try {
      this.#onWorkerLost(state, new TimeoutError(message), true);
    } catch (error) {
      this.#runContext.fail(error);
    }
  }
}

/** The errors of a stopped worker's clean-ups. An item's error or crash has either failed the run, or came too late to. */
function cleanupErrorsOf(record: ThreadRecord, hasFinished: boolean): unknown[] {
  if (!record.outcome.hasFailed()) return [];
  const error = record.outcome.read();
  const later = takeCleanupErrors(error);
  const wasTerminated = record.get(ThreadRecordWord.STOP) && error instanceof ThreadDiedError;
  return !hasFinished || wasTerminated || record.get(ThreadRecordWord.TASK_FAILED)
    ? later
    : [error, ...later];
}
