/** The leader's pool of lanes for one band. The leader is the service that is in charge. */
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
import { markAllSchedulablesDirty } from '../timers/scheduler-worker.ts';
import type { LaneEnd, LaneWorker } from './lane-worker.ts';
import { RestartLimit } from './restart-limit.ts';
import { TaskDistributor } from './task-distributor.ts';
import type { LanePoolOwner } from './worker-manager.ts';

export class BandPool {
  readonly distributor: TaskDistributor;
  readonly #band: number;
  readonly #owner: LanePoolOwner;
  /** Keyed by each lane's offset in `globals`. */
  readonly #lanes = new Map<number, LaneWorker>();
  /** Counts lanes that died before they loaded any user code. */
  readonly #startFailures = new RestartLimit();
  /** Counts lanes that had loaded user code, and died before any job and not during a load. */
  #unexplainedDeaths = new RestartLimit();
  /** The descriptor that each lane was loading at the last tick. */
  #loading = new Map<LaneWorker, number>();
  #warned = false;

  /**
   * Any lanes that the band already has belong to the previous leader. `orphaned` means that it died, and its lanes
   * with it.
   */
  constructor(band: number, owner: LanePoolOwner, orphaned: boolean) {
    this.distributor = new TaskDistributor(band);
    this.#band = band;
    this.#owner = owner;
    if (orphaned) for (const at of lanesOf(band)) store(globals, at + LaneWord.STATE, LaneState.NONE);
    store(globals, bandAt(band) + BandWord.HEALTH, Health.OK);
  }

  #currentLanes(): LaneWorker[] {
    const lanes = lanesOf(this.#band).flatMap((at) => this.#lanes.get(at) ?? []);
    return lanes.filter((lane) => lane.state() !== LaneState.RETIRING);
  }

  accept(messages: readonly DescriptorMessage[]): void {
    this.distributor.accept(messages, this.#currentLanes());
  }

  /** Starts the lanes that are wanted. Returns whether descriptors are being loaded. */
  review(): boolean {
    const [band, at] = [this.#band, bandAt(this.#band)];
    const handlers = load(globals, at + BandWord.HANDLERS);
    if (handlers === 0) return false;
    this.#clearFormerLeaderLanes();
    const live = liveLanes(band);
    const maxLanes = this.#startFailures.reached ? 0 : maxActiveLanes() + Limit.SPARE_LANES;
    const grow = exchange(globals, at + BandWord.GROW, 0) === 1 && countLanes(band, LaneState.STARTING) === 0;
    const asked = grow ? Math.min(live + 1, handlers + countLanes(band, LaneState.BLOCKED)) : 0;
    const wanted = Math.min(Math.max(lanesWanted(band), asked), maxLanes);
    for (let count = live; count < wanted; count++) this.#start();

    const health =
      Math.max(live, wanted) < maxLanes ? Health.OK : live + wanted > 0 ? Health.FULL : Health.BROKEN;
    if (exchange(globals, at + BandWord.HEALTH, health) !== health) announceDisruption();
    if (asked > maxLanes && maxLanes > 0 && !this.#warned) {
      this.#warned = true;
      void this.#owner.print(
        `Handlers are waiting, because ${Limit.SPARE_LANES} others or more are blocked and no lane is left.\n`,
      );
    }
    return this.distributor.review(this.#currentLanes());
  }

  /**
   * Clears the state of a former leader's dead lanes. Such a lane may die with that service's host, which then cannot
   * do it.
   */
  #clearFormerLeaderLanes(): void {
    for (const at of lanesOf(this.#band)) {
      const [state, id] = [load(globals, at + LaneWord.STATE), load(globals, at + LaneWord.THREAD)];
      if (this.#lanes.has(at) || state === LaneState.NONE || id === 0 || isAlive(id)) continue;
      if (cas(globals, at + LaneWord.STATE, state, LaneState.NONE)) markAllSchedulablesDirty();
    }
  }

  /**
   * If a lane is still loading the same descriptor as at the last tick, and no lane has loaded that descriptor yet, the
   * lane counts as blocked. The band then gets a spare lane.
   */
  tick(): void {
    const before = this.#loading;
    this.#loading = new Map(this.#currentLanes().map((lane) => [lane, load(lane.words, LaneWord.LOADING)]));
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
    const lane = this.#owner.startLane({ band, number }, words, maxHeapMib(), {
      explainEarlyDeath: (end) => this.#explainEarlyDeath(end),
      remove: () => this.#lanes.delete(at),
    });
    this.#lanes.set(at, lane);
    this.distributor.initializeLane(lane);
  }

  /** Counts a lane that died before it had run any job against a restart limit. Returns what to print, or ''. */
  #explainEarlyDeath({ death, ranUserCode }: LaneEnd): string {
    if (!ranUserCode)
      return this.#startFailures.add()
        ? this.#owner.giveUp('Lanes cannot be started, so handlers do not run', death)
        : '';
    const suspect = this.distributor.newest();
    if (!this.#unexplainedDeaths.add() || suspect === undefined) return '';
    this.#unexplainedDeaths = new RestartLimit();
    const message = `Lanes keep dying before they have run anything. The last module that they were given, ${suspect.task.url}, is no longer loaded.`;
    const reason = new ThreadDiedError(message, { cause: death });
    failDescriptor(refOfDescriptor(suspect), reason);
    return `${inspect(reason)}\n`;
  }
}
