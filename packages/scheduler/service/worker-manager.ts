/** The workers of the service that is in charge: the scheduler worker, each band's lanes, and bound handlers' lanes. */
import { setTimeout } from 'node:timers';
import { inspect } from 'node:util';
import type { Worker } from 'node:worker_threads';
import { after } from '../../base/index.ts';
import { cas, control, Header, load, rouse, selfId, store, type Words } from '../../memory/index.ts';
import { buryOnExit, type Quarters, spawn, writeInTurn } from '../../threads/index.ts';
import { type KitStore, refOfKit, updateKit } from '../lanes/descriptor-store.ts';
import type { Post } from '../lanes/lane-main.ts';
import { resumeLanes } from '../state/bands.ts';
import { drain, rouseService } from '../state/dirty-set.ts';
import { Board, LaneState, LaneWord, Limit, MarkSet } from '../state/global-layout.ts';
import { KitWord, RecordWord } from '../state/layout.ts';
import { board, settings } from '../state/memory.ts';
import type { Parcel } from '../state/own-descriptors.ts';
import { announceUpset, hasFailed } from '../state/service-status.ts';
import { dismissScheduler, markAllSchedulables } from '../timers/scheduler-worker.ts';
import { BandCrew } from './band-pool.ts';
import { BoundCrew } from './bound-pool.ts';
import { type LaneEnd, LaneWorker } from './lane-worker.ts';
import { Strikes } from './restart-limit.ts';

/** While kits are being loaded, lanes are looked at this often, since one that is stuck says nothing. */
const TICK_MS = 500;

export interface Epitaph {
  /** What to print for a lane that died before it had run anything. */
  explain(end: LaneEnd): string;
  /** Its place is free again. */
  clear(): unknown;
}

export interface Foreman {
  hire(post: Post, words: Words, heapMib: number | undefined, epitaph: Epitaph): LaneWorker;
  /** Reports are printed before what they tell of is repaired, so that the process cannot exit first. */
  print(text: string): Promise<unknown>;
  /** Makes the exit code non-zero, and returns the report. */
  giveUp(what: string, cause: unknown): string;
}

export class Crew implements Foreman {
  readonly #quarters: Quarters;
  readonly #kits: KitStore;
  readonly #bands: BandCrew[];
  readonly #bound: BoundCrew;
  readonly #lanes = new Map<LaneWorker, Promise<void>>();
  readonly #schedulerDeaths = new Strikes();
  #scheduler: { worker: Worker; ended: Promise<unknown> } | null = null;
  #printing: Promise<unknown> = Promise.resolve();
  #resignation: Promise<void> | undefined;
  #ticking = false;
  #stopped = false;

  /** `orphaned` says that the service before this one died in charge. */
  constructor(quarters: Quarters, kits: KitStore, orphaned: boolean) {
    this.#quarters = quarters;
    this.#kits = kits;
    this.#bands = Array.from({ length: Limit.BANDS }, (_, band) => new BandCrew(band, this, orphaned));
    this.#bound = new BoundCrew(this, kits);
    const parcels = kits.parcels.values();
    for (const parcel of parcels)
      updateKit(refOfKit(parcel), (kit) => settings.store(kit, KitWord.KEEPER, selfId()));
    for (const band of this.#bands) band.accept(parcels);
    this.#startScheduler();
  }

  print(text: string): Promise<unknown> {
    return (this.#printing = this.#printing.then(() => writeInTurn(2, Buffer.from(text))).catch(() => {}));
  }

  giveUp(what: string, cause: unknown): string {
    store(control, Header.FAILED, 1);
    return `${what}:\n${inspect(cause)}\n`;
  }

  #startScheduler(): void {
    let crash: unknown;
    store(board, Board.DISMISSED, 0);
    try {
      const worker = spawn('scheduler', { name: 'scheduler' }).on('error', (error) => (crash = error));
      buryOnExit(worker);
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
    store(board, Board.FAILED, load(board, Board.EPOCH) + 1);
    announceUpset();
  }

  accept(parcel: Parcel): void {
    if (parcel.bound) this.#bound.accept(parcel);
    else for (const band of this.#bands) band.accept([parcel]);
    rouseService();
  }

  /** Starts the lanes that are wanted, and has them load what they will need. */
  review(): void {
    if (this.#stopped || hasFailed()) return;
    const wanted: Parcel[] = [];
    drain(MarkSet.KITS, (kit) => {
      const parcel = this.#kits.parcels.get(kit, settings.load(kit, RecordWord.GENERATION));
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

  hire(post: Post, words: Words, heapMib: number | undefined, epitaph: Epitaph): LaneWorker {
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
      announceUpset();
      rouse(selfId());
    };
    this.#lanes.set(lane, lane.ended.then(seeOff));
    return lane;
  }

  /** Has the lanes forget the kits that have been freed. */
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
    else dismissScheduler();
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
