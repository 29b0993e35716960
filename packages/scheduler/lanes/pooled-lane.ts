/** A lane that takes any handler of its band. */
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
import { makeRunnableIfWaiting } from '../jobs/offer.ts';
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

/** A stand-in that has been idle for this long ends. */
const RETIRE_AFTER_MS = 30_000;

/**
 * A job that awaits keeps its lane to itself, where nothing can block it, until the band has this many lanes more than
 * seats. After that, async functions share lanes.
 */
const EXCLUSIVE_LANES = 4;

export class PooledLane {
  readonly #band: number;
  readonly #number: number;
  readonly #words: Words;
  readonly #library: TaskCache;
  readonly #idling: LaneIdleStrategy;
  readonly #queue: ReadyQueue;
  readonly #called: Wait<true>;
  /** Jobs that are awaiting while the lane goes on. */
  readonly #sharers = new Set<Promise<void>>();
  #onTurn: (() => void) | null = null;
  #turnAsked = false;

  constructor(band: number, number: number, words: Words, library: TaskCache, idling: LaneIdleStrategy) {
    this.#band = band;
    this.#number = number;
    this.#words = words;
    this.#library = library;
    this.#idling = idling;
    this.#queue = new ReadyQueue(band, laneAt(band, number));
    this.#called = {
      attempt: () => load(words, LaneWord.SIGNALLED) === 1 || library.hasMail() || PENDING,
      sets: [],
      exclusive: false,
      blocker: WORK_BLOCKER,
    };
    let before = LaneState.NONE;
    addParkListener({
      asleep: () => {
        before ||= load(words, LaneWord.STATE);
        this.#leaveSeat(LaneState.BLOCKED);
      },
      awake: () => {
        store(words, LaneWord.STATE, before);
        noteChange();
        before = LaneState.NONE;
      },
    });
    useHandlersAsOwners();
  }

  #leaveSeat(state: LaneState): void {
    store(this.#words, LaneWord.STATE, state);
    dispatch(ANY_LEVEL, 0);
  }

  /** Returns when the lane retires. */
  async serve(): Promise<void> {
    const [words, library, idling] = [this.#words, this.#library, this.#idling];
    store(words, LaneWord.STATE, LaneState.LISTENING);
    statusChanged.wakeAll();
    wakeService();
    for (;;) {
      if (library.hasMail()) await this.#readMail();
      if (load(words, LaneWord.STOP_REQUESTED) === 1) return this.#retire();
      const interlude = this.#work();
      if (interlude !== null) await interlude;
      else if (this.#sharers.size > 0) await idling.waitAsync(this.#called);
      else if (!idling.spin(this.#called)) {
        store(words, LaneWord.STATE, LaneState.LISTENING);
        if (this.#called.attempt() !== PENDING) continue;
        const quiet = await idling.turn();
        if (quiet) store(words, LaneWord.STATE, LaneState.IDLE);
        if (!(quiet && idling.block(this.#called)) && !(await this.#listen())) return this.#retire();
      }
    }
  }

  /** Runs jobs until there is something to await, which it returns; or until there is none that it may take. */
  #work(): Promise<unknown> | null {
    const [words, library, queue] = [this.#words, this.#library, this.#queue];
    const alone = this.#sharers.size === 0;
    do {
      if (loadPlain(words, LaneWord.SIGNALLED) === 1) store(words, LaneWord.SIGNALLED, 0);
      const job = queue.take(alone ? LaneState.IDLE : LaneState.SHARING);
      if (job === null) return null;
      storePlain(words, LaneWord.JOBS, loadPlain(words, LaneWord.JOBS) + 1);
      if (alone) clearInterrupt(); // It was meant for an earlier job.
      const call = library.callFor(job);
      const turn = this.#idling.isTurnDue(job);
      if (call === undefined || turn) return this.#runAtLeisure(job, call, alone);
      const pending = runJob(job, call, alone, this.#afterJob);
      if (pending !== null) return this.#sitOut(pending, call.awaits);
    } while (queue.isCarrying() || !library.hasMail());
    return Promise.resolve();
  }

  /** Waits for the job's descriptor if need be, and lets the event loop turn afterwards. */
  async #runAtLeisure(job: Job, known: Call | undefined, alone: boolean): Promise<void> {
    const call = known ?? (await this.#library.awaitCall(job));
    const pending = runJob(job, call, alone);
    if (pending !== null) await this.#sitOut(pending, call.awaits);
    await this.#idling.turn();
  }

  readonly #afterJob = (schedulable: SchedulableIndex): void =>
    this.#library.hasMail() ? makeRunnableIfWaiting(schedulable) : this.#queue.carry(schedulable);

  async #readMail(): Promise<void> {
    this.#leaveSeat(LaneState.LOADING);
    await this.#library.obeyMail();
    store(this.#words, LaneWord.STATE, this.#sharers.size === 0 ? LaneState.LISTENING : LaneState.SHARING);
    wakeService();
  }

  /** Returns false if the lane is no longer needed. */
  async #listen(): Promise<boolean> {
    if (
      await this.#idling.waitAsync(this.#called, this.#number > maxActiveLanes() ? RETIRE_AFTER_MS : Infinity)
    )
      return true;
    return liveLanes(this.#band) <= lanesWanted(this.#band);
  }

  async #retire(): Promise<void> {
    this.#leaveSeat(LaneState.BLOCKED);
    await Promise.all(this.#sharers);
    store(this.#words, LaneWord.STATE, LaneState.RETIRING);
  }

  /** A job keeps its seat while it awaits only what is ready, and gives it up when the event loop gets a turn. */
  async #sitOut(pending: Promise<void>, mayShare: boolean): Promise<void> {
    const over = await new Promise<boolean>((resolve) => {
      void pending.then(() => resolve(true));
      this.#atNextTurn(() => resolve(false));
    });
    if (over) return;
    if (
      !mayShare ||
      (this.#sharers.size === 0 && liveLanes(this.#band) < maxActiveLanes() + EXCLUSIVE_LANES)
    ) {
      this.#leaveSeat(LaneState.BLOCKED);
      return pending;
    }
    this.#sharers.add(pending);
    void pending.then(() => {
      this.#sharers.delete(pending);
      store(this.#words, LaneWord.SIGNALLED, 1);
      wakeThread(selfId());
    });
  }

  /** One immediate serves any number of jobs that end before it. */
  #atNextTurn(callback: () => void): void {
    this.#onTurn = callback;
    if (this.#turnAsked) return;
    this.#turnAsked = true;
    setImmediate(() => {
      this.#turnAsked = false;
      this.#onTurn?.();
    });
  }
}
