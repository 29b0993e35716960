/** A running stage, on the caller's thread. It starts the workers, enforces their timeouts, and replaces lost workers. */
import { clearTimeout, setTimeout } from 'node:timers';
import { annotate, ThreadDiedError, TimeoutError } from '../base/index.ts';
import { type RingMemory, SpscRing } from '../buffer/index.ts';
import { attach, share } from '../codec/index.ts';
import { load, traceBuffer, tracing, waitFor } from '../memory/index.ts';
import { PriorityScheduler, RealtimeThread, recordOf } from '../scheduler/index.ts';
import { ThreadRecordWord, usableCores } from '../threads/index.ts';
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
  /** Aborts when the run ends, for any reason. */
  readonly stopSignal: AbortSignal;
  fail(error: unknown): void;
}

/** The caller's own bookkeeping for one worker slot. */
interface SlotState {
  readonly workerIndex: number;
  readonly workerSlot: WorkerSlot;
  thread: RealtimeThread | null;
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
      thread: null,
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

  stop(): void {
    this.#stopTracing?.();
    clearTimeout(this.#timer);
    for (const state of this.#slotStates) terminateWorker(state);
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
    state.thread = thread.unref().start();
    waitFor(
      { ...record.endWait(), background: true, blocker: undefined },
      { signal: this.#runContext.stopSignal },
      'Watching a worker',
    )
      .then(() => {
        if (state.thread !== thread) return;
        state.thread = null;
        if (!record.outcome.hasFailed()) return;
        const error = record.outcome.read();
        this.#onWorkerLost(
          state,
          error,
          error instanceof ThreadDiedError && !record.get(ThreadRecordWord.SHUT_DOWN),
        );
      })
      .catch((error) => this.#runContext.fail(error));
  }

  #onWorkerLost(state: SlotState, error: unknown, mayRetry: boolean): void {
    const { workerSlot } = state;
    workerSlot.clearWorker();
    const lossAt = `${load(workerSlot.words, WorkerSlotWord.LAST_STARTED)} ${workerSlot.sourceIndex()}`;
    state.lossCount = lossAt === state.lastLossAt ? state.lossCount + 1 : 1;
    state.lastLossAt = lossAt;
    if (
      !mayRetry ||
      load(workerSlot.words, WorkerSlotWord.THREW) === 1 ||
      state.lossCount > this.#plan.retries
    ) {
      throw locateError(error, this.id, workerSlot.sourceIndex());
    }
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
    try {
      for (const state of this.#slotStates) {
        const remainingMs = state.workerSlot.enforceDeadline();
        if (remainingMs > 0) {
          nextCheckMs = Math.min(nextCheckMs, remainingMs);
          continue;
        }
        terminateWorker(state);
        const message = `Stage ${this.id} ran for over ${timeoutMs} ms on item ${state.workerSlot.sourceIndex()}.`;
        this.#onWorkerLost(state, new TimeoutError(message), true);
      }
      this.#timer = setTimeout(() => this.#enforceDeadlines(), Math.ceil(nextCheckMs)).unref();
    } catch (error) {
      this.#runContext.fail(error);
    }
  }
}

function terminateWorker(state: SlotState): void {
  void state.thread?.terminate();
  state.thread = null;
}
