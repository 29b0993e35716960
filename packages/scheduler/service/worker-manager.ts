/**
 * Starts, restarts and stops the leader's workers: the scheduler worker, each band's lanes, and bound handlers' lanes.
 */
import { setTimeout } from 'node:timers';
import { inspect } from 'node:util';
import type { Worker } from 'node:worker_threads';
import { after } from '../../base/index.ts';
import {
  cas,
  control,
  ControlWord,
  load,
  selfId,
  store,
  wakeThread,
  type Words,
} from '../../memory/index.ts';
import { reapOnExit, spawn, type SupervisorContext, writeLocked } from '../../threads/index.ts';
import { type DescriptorStore, refOfDescriptor, updateDescriptor } from '../lanes/descriptor-store.ts';
import type { LaneAssignment } from '../lanes/lane-main.ts';
import { resumeLanes } from '../state/bands.ts';
import { drainDirty, wakeService } from '../state/dirty-set.ts';
import { DirtySet, GlobalWord, LaneState, LaneWord, Limit } from '../state/global-layout.ts';
import { DescriptorWord, RecordWord } from '../state/layout.ts';
import { globals, resources } from '../state/memory.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { announceDisruption, hasFailed } from '../state/service-status.ts';
import { askSchedulerToStop, markAllSchedulablesDirty } from '../timers/scheduler-worker.ts';
import { BandPool } from './band-pool.ts';
import { BoundPool } from './bound-pool.ts';
import { type LaneEnd, LaneWorker } from './lane-worker.ts';
import { RestartLimit } from './restart-limit.ts';

/**
 * While descriptors are being loaded, lanes are checked this often, since a lane that is stuck sends no notification.
 */
const TICK_MS = 500;

/** How long a lane that has no job gets to begin its clean-ups, and the least time that it gets to finish them. */
const GRACE_MS = 1000;

export interface LaneExitHandler {
  /** Returns what to print for a lane that died before it had run any job. */
  explainEarlyDeath(end: LaneEnd): string;
  /** Removes the lane from its pool, so that another lane can replace it. */
  remove(): unknown;
}

export interface LanePoolOwner {
  startLane(
    assignment: LaneAssignment,
    words: Words,
    heapMib: number | undefined,
    exitHandler: LaneExitHandler,
  ): LaneWorker;
  /** A failure is printed before it is repaired, because the repair may let the process exit. */
  print(text: string): Promise<unknown>;
  /** Makes the exit code non-zero, and returns the report. */
  giveUp(what: string, cause: unknown): string;
}

export class WorkerManager implements LanePoolOwner {
  readonly #context: SupervisorContext;
  readonly #descriptors: DescriptorStore;
  readonly #bands: BandPool[];
  readonly #bound: BoundPool;
  readonly #lanes = new Map<LaneWorker, Promise<void>>();
  readonly #schedulerDeaths = new RestartLimit();
  #scheduler: { worker: Worker; ended: Promise<unknown> } | null = null;
  #printing: Promise<unknown> = Promise.resolve();
  #steppingDown: Promise<void> | undefined;
  #ticking = false;
  #stopped = false;

  /** `orphaned` means that the previous leader died without handing over. */
  constructor(context: SupervisorContext, descriptors: DescriptorStore, orphaned: boolean) {
    this.#context = context;
    this.#descriptors = descriptors;
    this.#bands = Array.from({ length: Limit.BANDS }, (_, band) => new BandPool(band, this, orphaned));
    this.#bound = new BoundPool(this, descriptors);
    const messages = descriptors.messages.values();
    for (const message of messages)
      updateDescriptor(refOfDescriptor(message), (descriptor) =>
        resources.store(descriptor, DescriptorWord.STORED_BY, selfId()),
      );
    for (const band of this.#bands) band.accept(messages);
    this.#startScheduler();
  }

  print(text: string): Promise<unknown> {
    return (this.#printing = this.#printing.then(() => writeLocked(2, Buffer.from(text))).catch(() => {}));
  }

  giveUp(what: string, cause: unknown): string {
    store(control, ControlWord.FAILED, 1);
    return `${what}:\n${inspect(cause)}\n`;
  }

  #startScheduler(): void {
    let crash: unknown;
    store(globals, GlobalWord.STOP_REQUESTED, 0);
    try {
      const worker = spawn('scheduler', { name: 'scheduler' }).on('error', (error) => (crash = error));
      reapOnExit(worker);
      const ended = new Promise((resolve) => worker.once('exit', resolve));
      this.#scheduler = { worker, ended };
      void ended.then((code) => this.#onSchedulerDeath(crash ?? new Error(`It exited with code ${code}.`)));
    } catch (error) {
      void this.#onSchedulerDeath(error);
    }
  }

  async #onSchedulerDeath(cause: unknown): Promise<void> {
    if (this.#stopped) return;
    resumeLanes();
    const last = this.#schedulerDeaths.add();
    const next = last ? 'It has been given up, so timers no longer fire' : 'Another is being started';
    await this.print(
      this.giveUp(`Escapement's scheduler worker died, and fires may have been lost. ${next}`, cause),
    );
    if (this.#stopped) return;
    if (!last) return this.#startScheduler();
    store(globals, GlobalWord.FAILED, load(globals, GlobalWord.EPOCH) + 1);
    announceDisruption();
  }

  accept(message: DescriptorMessage): void {
    if (message.bound) this.#bound.accept(message);
    else for (const band of this.#bands) band.accept([message]);
    wakeService();
  }

  /** Starts the lanes that are wanted, and has them load what they will need. */
  review(): void {
    if (this.#stopped || hasFailed()) return;
    const wanted: DescriptorMessage[] = [];
    drainDirty(DirtySet.DESCRIPTORS, (descriptor) => {
      const message = this.#descriptors.messages.get(
        descriptor,
        resources.load(descriptor, RecordWord.GENERATION),
      );
      if (message !== undefined) wanted.push(message);
    });
    if (wanted.length > 0) for (const band of this.#bands) band.accept(wanted);
    const loading = this.#bands.filter((band) => band.review()).length > 0;
    this.#bound.review();
    if (!loading || this.#ticking) return;
    this.#ticking = true;
    setTimeout(() => {
      this.#ticking = false;
      for (const band of this.#bands) band.tick();
      this.review();
    }, TICK_MS);
  }

  startLane(
    assignment: LaneAssignment,
    words: Words,
    heapMib: number | undefined,
    exitHandler: LaneExitHandler,
  ): LaneWorker {
    const lane = new LaneWorker(assignment, words, heapMib, this.#context);
    const onExit = async (end: LaneEnd): Promise<void> => {
      // A program that has called shutdown() needs no report of the jobs that the shutdown ended.
      const silent = this.#stopped && this.#context.ofMainThread && lane.state() !== LaneState.RETIRING;
      const report = end.report + (end.diedEarly && !this.#stopped ? exitHandler.explainEarlyDeath(end) : '');
      if (report !== '' && !silent) await this.print(report);
      const state = lane.state();
      // A service that has taken over may already have cleared these words and given them to a new lane.
      if (load(words, LaneWord.THREAD) === end.thread) cas(words, LaneWord.STATE, state, LaneState.NONE);
      exitHandler.remove();
      this.#lanes.delete(lane);
      if (state !== LaneState.RETIRING) markAllSchedulablesDirty();
      announceDisruption();
      wakeThread(selfId());
    };
    this.#lanes.set(lane, lane.ended.then(onExit));
    return lane;
  }

  /** Makes the lanes forget the descriptors that have been freed. */
  prune(): void {
    for (const band of this.#bands) band.distributor.prune();
    for (const lane of this.#lanes.keys()) if ('band' in lane.assignment) lane.send({ prune: true });
  }

  hasLanes(): boolean {
    return this.#lanes.size > 0;
  }

  interrupt(): void {
    for (const lane of this.#lanes.keys()) lane.interrupt();
  }

  /**
   * Asks each lane to exit after its current job, and stops the scheduler worker. Resolves when another service may
   * start a scheduler worker.
   */
  stepDown(): Promise<void> {
    return (this.#steppingDown ??= this.#stepDown());
  }

  async #stepDown(): Promise<void> {
    this.#stopped = true;
    for (const lane of this.#lanes.keys()) lane.requestStop();
    // A STARTING lane may not have written its thread id, and the next leader could not clear its state without that
    // id. The main thread's service has no next leader, and leaves its lanes to `stop`.
    const isHandover = !this.#context.ofMainThread;
    const starting = [...this.#lanes].filter(([lane]) => isHandover && lane.state() === LaneState.STARTING);
    for (const [lane] of starting) lane.terminate();
    const stop = (): unknown => this.#scheduler?.worker.terminate();
    // The scheduler worker may have a backlog of releases. So in a handover it is asked to stop, and is terminated only
    // if it has not stopped within TICK_MS.
    const cancel = after(TICK_MS, stop);
    if (isHandover) askSchedulerToStop();
    else stop();
    await Promise.all([this.#scheduler?.ended, ...starting.map(([, exited]) => exited)]);
    cancel();
  }

  /**
   * Asks every lane to end by itself, and terminates the lanes that cannot or do not in time. Resolves when every worker
   * has been reaped, with whether any lane was terminated during its clean-ups.
   */
  async retire(timeoutMs: number): Promise<boolean> {
    const terminateIf = (test: (lane: LaneWorker) => boolean): number =>
      [...this.#lanes.keys()].filter(test).map((lane) => lane.terminate()).length;
    const isEnding = (lane: LaneWorker): boolean => lane.state() === LaneState.RETIRING;
    // A job that is still running has had its time, and a lane that has loaded nothing has nothing to clean up.
    terminateIf((lane) => !lane.hasRunUserCode() || lane.runningJobs().length > 0);
    let cutShort = false;
    const timers = [
      after(GRACE_MS, () => terminateIf((lane) => !isEnding(lane))),
      after(Math.max(timeoutMs, GRACE_MS), () => (cutShort = terminateIf(isEnding) > 0)),
    ];
    await Promise.all([this.stepDown(), ...this.#lanes.values()]);
    for (const cancel of timers) cancel();
    await this.#printing;
    return cutShort;
  }

  /** Terminates every worker, and resolves when all of them have been reaped. */
  async stop(): Promise<void> {
    for (const lane of this.#lanes.keys()) lane.terminate();
    await Promise.all([this.stepDown(), ...this.#lanes.values()]);
    await this.#printing;
  }
}
