/** A lane that runs any handler of its band. */
import { setImmediate } from 'node:timers';
import {
  addParkListener,
  clearInterrupt,
  load,
  loadPlain,
  PENDING,
  selfId,
  store,
  storePlain,
  type Wait,
  wakeThread,
  type Words,
  WORK_BLOCKER,
} from '../../memory/index.ts';
import { useHandlersAsOwners } from '../jobs/current-job.ts';
import type { Job } from '../jobs/job.ts';
import { makeRunnableIfWaiting } from '../jobs/runnable.ts';
import {
  ANY_LEVEL,
  dispatch,
  laneAt,
  lanesWanted,
  liveLanes,
  maxActiveLanes,
  noteChange,
} from '../state/bands.ts';
import { wakeService } from '../state/dirty-set.ts';
import { LaneState, LaneWord } from '../state/global-layout.ts';
import type { SchedulableIndex } from '../state/layout.ts';
import { statusChanged } from '../state/memory.ts';
import type { LaneIdleStrategy } from './lane-idle.ts';
import { ReadyQueue } from './ready-queue.ts';
import { runJob } from './run-job.ts';
import type { Call, TaskCache } from './task-cache.ts';

/** A spare lane that has been idle for this long exits. */
const RETIRE_AFTER_MS = 30_000;

/**
 * A job that awaits keeps its lane to itself, so that no other job can block it, until the band has this many more
 * lanes than permits. After that, async functions share lanes.
 */
const EXCLUSIVE_LANES = 4;

export class PooledLane {
  readonly #band: number;
  readonly #number: number;
  readonly #words: Words;
  readonly #taskCache: TaskCache;
  readonly #idleStrategy: LaneIdleStrategy;
  readonly #queue: ReadyQueue;
  readonly #signalled: Wait<true>;
  /** Jobs that are awaiting while the lane runs other jobs. */
  readonly #awaitingJobs = new Set<Promise<void>>();
  #onTurn: (() => void) | null = null;
  #turnRequested = false;

  constructor(
    band: number,
    number: number,
    words: Words,
    taskCache: TaskCache,
    idleStrategy: LaneIdleStrategy,
  ) {
    this.#band = band;
    this.#number = number;
    this.#words = words;
    this.#taskCache = taskCache;
    this.#idleStrategy = idleStrategy;
    this.#queue = new ReadyQueue(band, laneAt(band, number));
    this.#signalled = {
      attempt: () => load(words, LaneWord.SIGNALLED) === 1 || taskCache.hasMessages() || PENDING,
      sets: [],
      exclusive: false,
      blocker: WORK_BLOCKER,
    };
    let stateBeforePark = LaneState.NONE;
    addParkListener({
      asleep: () => {
        stateBeforePark ||= load(words, LaneWord.STATE);
        this.#releasePermit(LaneState.BLOCKED);
      },
      awake: () => {
        store(words, LaneWord.STATE, stateBeforePark);
        noteChange();
        stateBeforePark = LaneState.NONE;
      },
    });
    useHandlersAsOwners();
  }

  #releasePermit(state: LaneState): void {
    store(this.#words, LaneWord.STATE, state);
    dispatch(ANY_LEVEL, 0);
  }

  /** Returns when the lane retires. */
  async serve(): Promise<void> {
    const [words, taskCache, idleStrategy] = [this.#words, this.#taskCache, this.#idleStrategy];
    store(words, LaneWord.STATE, LaneState.LISTENING);
    statusChanged.wakeAll();
    wakeService();
    for (;;) {
      if (taskCache.hasMessages()) await this.#readMessages();
      if (load(words, LaneWord.STOP_REQUESTED) === 1) return this.#retire();
      const toAwait = this.#runJobs();
      if (toAwait !== null) await toAwait;
      else if (this.#awaitingJobs.size > 0) await idleStrategy.waitAsync(this.#signalled);
      else if (!idleStrategy.spin(this.#signalled)) {
        store(words, LaneWord.STATE, LaneState.LISTENING);
        if (this.#signalled.attempt() !== PENDING) continue;
        const quiet = await idleStrategy.turn();
        if (quiet) store(words, LaneWord.STATE, LaneState.IDLE);
        if (!(quiet && idleStrategy.block(this.#signalled)) && !(await this.#listen())) return this.#retire();
      }
    }
  }

  /**
   * Runs jobs until the lane must await something, and returns that promise. Returns null if it may take no more jobs.
   */
  #runJobs(): Promise<unknown> | null {
    const [words, taskCache, queue] = [this.#words, this.#taskCache, this.#queue];
    const alone = this.#awaitingJobs.size === 0;
    do {
      if (loadPlain(words, LaneWord.SIGNALLED) === 1) store(words, LaneWord.SIGNALLED, 0);
      const job = queue.take(alone ? LaneState.IDLE : LaneState.SHARING);
      if (job === null) return null;
      storePlain(words, LaneWord.JOBS, loadPlain(words, LaneWord.JOBS) + 1);
      if (alone) clearInterrupt(); // Any pending interrupt was meant for an earlier job.
      const call = taskCache.callFor(job);
      const turn = this.#idleStrategy.isTurnDue(job);
      if (call === undefined || turn) return this.#runSlowPath(job, call, alone);
      const pending = runJob(job, call, alone, this.#afterJob);
      if (pending !== null) return this.#handleAsyncJob(pending, call.awaits);
    } while (queue.hasRequeued() || !taskCache.hasMessages());
    return Promise.resolve();
  }

  /** The slow path: waits for the job's descriptor if necessary, runs the job, and then lets the event loop turn. */
  async #runSlowPath(job: Job, cachedCall: Call | undefined, alone: boolean): Promise<void> {
    const call = cachedCall ?? (await this.#taskCache.awaitCall(job));
    const pending = runJob(job, call, alone);
    if (pending !== null) await this.#handleAsyncJob(pending, call.awaits);
    await this.#idleStrategy.turn();
  }

  readonly #afterJob = (schedulable: SchedulableIndex): void =>
    this.#taskCache.hasMessages() ? makeRunnableIfWaiting(schedulable) : this.#queue.requeue(schedulable);

  async #readMessages(): Promise<void> {
    this.#releasePermit(LaneState.LOADING);
    await this.#taskCache.processMessages();
    store(
      this.#words,
      LaneWord.STATE,
      this.#awaitingJobs.size === 0 ? LaneState.LISTENING : LaneState.SHARING,
    );
    wakeService();
  }

  /** Waits for a signal on the event loop. Returns false if the lane is no longer needed. */
  async #listen(): Promise<boolean> {
    if (
      await this.#idleStrategy.waitAsync(
        this.#signalled,
        this.#number > maxActiveLanes() ? RETIRE_AFTER_MS : Infinity,
      )
    )
      return true;
    return liveLanes(this.#band) <= lanesWanted(this.#band);
  }

  async #retire(): Promise<void> {
    this.#releasePermit(LaneState.BLOCKED);
    await Promise.all(this.#awaitingJobs);
    store(this.#words, LaneWord.STATE, LaneState.RETIRING);
  }

  /**
   * Handles a job that has returned a promise. The job keeps the lane's permit while it runs only microtasks, and gives
   * up the permit when the event loop gets a turn. The lane then either waits for the job, or goes on to other jobs.
   */
  async #handleAsyncJob(pending: Promise<void>, mayShare: boolean): Promise<void> {
    const ended = await new Promise<boolean>((resolve) => {
      void pending.then(() => resolve(true));
      this.#atNextTurn(() => resolve(false));
    });
    if (ended) return;
    if (
      !mayShare ||
      (this.#awaitingJobs.size === 0 && liveLanes(this.#band) < maxActiveLanes() + EXCLUSIVE_LANES)
    ) {
      this.#releasePermit(LaneState.BLOCKED);
      return pending;
    }
    this.#awaitingJobs.add(pending);
    void pending.then(() => {
      this.#awaitingJobs.delete(pending);
      store(this.#words, LaneWord.SIGNALLED, 1);
      wakeThread(selfId());
    });
  }

  /** Replaces any earlier callback, so that one `setImmediate` serves all the jobs that end before it runs. */
  #atNextTurn(callback: () => void): void {
    this.#onTurn = callback;
    if (this.#turnRequested) return;
    this.#turnRequested = true;
    setImmediate(() => {
      this.#turnRequested = false;
      this.#onTurn?.();
    });
  }
}
