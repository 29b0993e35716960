/** The lanes of one band, as the service that is in charge sees them. */
import { inspect } from 'node:util';
import { ThreadDiedError } from '../../base/index.ts';
import { cas, exchange, isAlive, load, store } from '../../memory/index.ts';
import { maxHeapMib } from '../../threads/index.ts';
import { failDescriptor, refOfDescriptor } from '../lanes/descriptor-store.ts';
import {
  bandAt,
  countLanes,
  laneAt,
  lanesOf,
  lanesWanted,
  liveLanes,
  maxActiveLanes,
} from '../state/bands.ts';
import { BandWord, GlobalWord, Health, LaneState, LaneWord, Limit } from '../state/global-layout.ts';
import { DescriptorWord } from '../state/layout.ts';
import { globals, resources } from '../state/memory.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { announceDisruption } from '../state/service-status.ts';
import { markAllSchedulables } from '../timers/scheduler-worker.ts';
import type { LaneEnd, LaneWorker } from './lane-worker.ts';
import { RestartLimit } from './restart-limit.ts';
import { TaskDistributor } from './task-distributor.ts';
import type { LanePoolOwner } from './worker-manager.ts';

export class BandPool {
  readonly office: TaskDistributor;
  readonly #band: number;
  readonly #foreman: LanePoolOwner;
  /** By their place on the board. */
  readonly #lanes = new Map<number, LaneWorker>();
  readonly #falseStarts = new RestartLimit();
  #oddDeaths = new RestartLimit();
  /** The descriptor that each lane was loading at the last tick. */
  #loading = new Map<LaneWorker, number>();
  #warned = false;

  /** Lanes that are there already are another service's. `orphaned` says that it has died, and they with it. */
  constructor(band: number, foreman: LanePoolOwner, orphaned: boolean) {
    this.office = new TaskDistributor(band);
    this.#band = band;
    this.#foreman = foreman;
    if (orphaned) for (const at of lanesOf(band)) store(globals, at + LaneWord.STATE, LaneState.NONE);
    store(globals, bandAt(band) + BandWord.HEALTH, Health.OK);
  }

  #working(): LaneWorker[] {
    const lanes = lanesOf(this.#band).flatMap((at) => this.#lanes.get(at) ?? []);
    return lanes.filter((lane) => lane.state() !== LaneState.RETIRING);
  }

  accept(parcels: readonly DescriptorMessage[]): void {
    this.office.accept(parcels, this.#working());
  }

  /** Starts the lanes that are wanted. Returns whether descriptors are being loaded. */
  review(): boolean {
    const [band, at] = [this.#band, bandAt(this.#band)];
    const handlers = load(globals, at + BandWord.HANDLERS);
    if (handlers === 0) return false;
    this.#clearOthers();
    const live = liveLanes(band);
    const most = this.#falseStarts.out ? 0 : maxActiveLanes() + Limit.SPARE_LANES;
    const grow = exchange(globals, at + BandWord.GROW, 0) === 1 && countLanes(band, LaneState.STARTING) === 0;
    const asked = grow ? Math.min(live + 1, handlers + countLanes(band, LaneState.BLOCKED)) : 0;
    const wanted = Math.min(Math.max(lanesWanted(band), asked), most);
    for (let count = live; count < wanted; count++) this.#start();

    const health =
      Math.max(live, wanted) < most ? Health.OK : live + wanted > 0 ? Health.FULL : Health.BROKEN;
    if (exchange(globals, at + BandWord.HEALTH, health) !== health) announceDisruption();
    if (asked > most && most > 0 && !this.#warned) {
      this.#warned = true;
      void this.#foreman.print(
        `Handlers are waiting, because ${Limit.SPARE_LANES} others or more are blocked and no lane is left.\n`,
      );
    }
    return this.office.review(this.#working());
  }

  /** A lane of a service that has handed over may die with that service's host. */
  #clearOthers(): void {
    for (const at of lanesOf(this.#band)) {
      const [state, id] = [load(globals, at + LaneWord.STATE), load(globals, at + LaneWord.THREAD)];
      if (this.#lanes.has(at) || state === LaneState.NONE || id === 0 || isAlive(id)) continue;
      if (cas(globals, at + LaneWord.STATE, state, LaneState.NONE)) markAllSchedulables();
    }
  }

  /** A lane that is still trying an unproven module at a second tick counts as blocked, and so gets a stand-in. */
  tick(): void {
    const before = this.#loading;
    this.#loading = new Map(this.#working().map((lane) => [lane, load(lane.words, LaneWord.LOADING)]));
    for (const [lane, descriptor] of this.#loading) {
      if (
        descriptor === 0 ||
        before.get(lane) !== descriptor ||
        resources.load(descriptor, DescriptorWord.LOADED) === 1
      )
        continue;
      for (const state of [LaneState.STARTING, LaneState.LOADING])
        cas(lane.words, LaneWord.STATE, state, LaneState.BLOCKED);
    }
  }

  #start(): void {
    const band = this.#band;
    const states = lanesOf(band).map((at) => load(globals, at + LaneWord.STATE));
    const number = [...states, LaneState.NONE].indexOf(LaneState.NONE);
    if (number === Limit.BAND_LANES) return;
    const at = laneAt(band, number);
    const words = globals.subarray(at, at + LaneWord.SIZE).fill(0);
    store(words, LaneWord.STATE, LaneState.STARTING);
    store(globals, GlobalWord.LANE_COUNTS + band, Math.max(states.length, number + 1));
    const lane = this.#foreman.hire({ band, number }, words, maxHeapMib(), {
      explain: (end) => this.#explain(end),
      clear: () => this.#lanes.delete(at),
    });
    this.#lanes.set(at, lane);
    this.office.welcome(lane);
  }

  /** For a lane that died before it had run anything. */
  #explain({ death, used }: LaneEnd): string {
    if (!used)
      return this.#falseStarts.add()
        ? this.#foreman.giveUp('Lanes cannot be started, so handlers do not run', death)
        : '';
    const suspect = this.office.newest();
    if (!this.#oddDeaths.add() || suspect === undefined) return '';
    this.#oddDeaths = new RestartLimit();
    const message = `Lanes keep dying before they have run anything. The last module that they were given, ${suspect.task.url}, is no longer loaded.`;
    const reason = new ThreadDiedError(message, { cause: death });
    failDescriptor(refOfDescriptor(suspect), reason);
    return `${inspect(reason)}\n`;
  }
}
