/** The workers of the service that is in charge: the scheduler worker, each band's lanes, and bound handlers' lanes. */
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
import { askSchedulerToStop, markAllSchedulables } from '../timers/scheduler-worker.ts';
import { BandPool } from './band-pool.ts';
import { BoundPool } from './bound-pool.ts';
import { type LaneEnd, LaneWorker } from './lane-worker.ts';
import { RestartLimit } from './restart-limit.ts';

/** While descriptors are being loaded, lanes are looked at this often, since one that is stuck says nothing. */
const TICK_MS = 500;

export interface LaneExitHandler {
  /** What to print for a lane that died before it had run anything. */
  explain(end: LaneEnd): string;
  /** Its place is free again. */
  clear(): unknown;
}

export interface LanePoolOwner {
  hire(post: LaneAssignment, words: Words, heapMib: number | undefined, epitaph: LaneExitHandler): LaneWorker;
  /** Reports are printed before what they tell of is repaired, so that the process cannot exit first. */
  print(text: string): Promise<unknown>;
  /** Makes the exit code non-zero, and returns the report. */
  giveUp(what: string, cause: unknown): string;
}

export class WorkerManager implements LanePoolOwner {
  readonly #quarters: SupervisorContext;
  readonly #descriptors: DescriptorStore;
  readonly #bands: BandPool[];
  readonly #bound: BoundPool;
  readonly #lanes = new Map<LaneWorker, Promise<void>>();
  readonly #schedulerDeaths = new RestartLimit();
  #scheduler: { worker: Worker; ended: Promise<unknown> } | null = null;
  #printing: Promise<unknown> = Promise.resolve();
  #resignation: Promise<void> | undefined;
  #ticking = false;
  #stopped = false;

  /** `orphaned` says that the service before this one died in charge. */
  constructor(quarters: SupervisorContext, descriptors: DescriptorStore, orphaned: boolean) {
    this.#quarters = quarters;
    this.#descriptors = descriptors;
    this.#bands = Array.from({ length: Limit.BANDS }, (_, band) => new BandPool(band, this, orphaned));
    this.#bound = new BoundPool(this, descriptors);
    const parcels = descriptors.parcels.values();
    for (const parcel of parcels)
      updateDescriptor(refOfDescriptor(parcel), (descriptor) =>
        resources.store(descriptor, DescriptorWord.KEEPER, selfId()),
      );
    for (const band of this.#bands) band.accept(parcels);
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
      void ended.then((code) => this.#loseScheduler(crash ?? new Error(`It exited with code ${code}.`)));
    } catch (error) {
      void this.#loseScheduler(error);
    }
  }

  async #loseScheduler(cause: unknown): Promise<void> {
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

  accept(parcel: DescriptorMessage): void {
    if (parcel.bound) this.#bound.accept(parcel);
    else for (const band of this.#bands) band.accept([parcel]);
    wakeService();
  }

  /** Starts the lanes that are wanted, and has them load what they will need. */
  review(): void {
    if (this.#stopped || hasFailed()) return;
    const wanted: DescriptorMessage[] = [];
    drainDirty(DirtySet.DESCRIPTORS, (descriptor) => {
      const parcel = this.#descriptors.parcels.get(
        descriptor,
        resources.load(descriptor, RecordWord.GENERATION),
      );
      if (parcel !== undefined) wanted.push(parcel);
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

  hire(
    post: LaneAssignment,
    words: Words,
    heapMib: number | undefined,
    epitaph: LaneExitHandler,
  ): LaneWorker {
    const lane = new LaneWorker(post, words, heapMib, this.#quarters);
    const seeOff = async (end: LaneEnd): Promise<void> => {
      // The program knows what its own shutdown has cut short.
      const silent = this.#stopped && this.#quarters.ofMainThread;
      const report = end.report + (end.untried && !this.#stopped ? epitaph.explain(end) : '');
      if (report !== '' && !silent) await this.print(report);
      const state = lane.state();
      // A service that has taken over may have cleared its place, and filled it.
      if (load(words, LaneWord.THREAD) === end.thread) cas(words, LaneWord.STATE, state, LaneState.NONE);
      epitaph.clear();
      this.#lanes.delete(lane);
      if (state !== LaneState.RETIRING) markAllSchedulables();
      announceDisruption();
      wakeThread(selfId());
    };
    this.#lanes.set(lane, lane.ended.then(seeOff));
    return lane;
  }

  /** Has the lanes forget the descriptors that have been freed. */
  prune(): void {
    for (const band of this.#bands) band.office.prune();
    for (const lane of this.#lanes.keys()) if ('band' in lane.post) lane.send({ prune: true });
  }

  hasLanes(): boolean {
    return this.#lanes.size > 0;
  }

  interrupt(): void {
    for (const lane of this.#lanes.keys()) lane.interrupt();
  }

  /** Lets each lane finish the job that it has. Resolves when another service may start a scheduler worker. */
  resign(): Promise<void> {
    return (this.#resignation ??= this.#resign());
  }

  async #resign(): Promise<void> {
    this.#stopped = true;
    for (const lane of this.#lanes.keys()) lane.dismiss();
    // One that has not said who it is could not be cleared away by the next service.
    const unborn = [...this.#lanes].filter(([lane]) => lane.state() === LaneState.STARTING);
    for (const [lane] of unborn) lane.terminate();
    const stop = (): unknown => this.#scheduler?.worker.terminate();
    // It may have releases in hand, so it is asked to end, and terminated only if it does not.
    const cancel = after(TICK_MS, stop);
    if (this.#quarters.ofMainThread) stop();
    else askSchedulerToStop();
    await Promise.all([this.#scheduler?.ended, ...unborn.map(([, gone]) => gone)]);
    cancel();
  }

  /** Resolves when every worker has been buried. */
  async stop(): Promise<void> {
    for (const lane of this.#lanes.keys()) lane.terminate();
    await Promise.all([this.resign(), ...this.#lanes.values()]);
    await this.#printing;
  }
}
