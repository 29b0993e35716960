/**
 * Gets task descriptors loaded in a band's lanes without stopping the band, since a module can be slow to load or never
 * finish loading.
 *
 * LOAD-1  A descriptor is sent only to the bands in which a handler uses it.
 * LOAD-2  One lane loads a module first, as a *trial*. The other lanes load the module once the trial has succeeded.
 * LOAD-3  The band's first lane keeps running jobs while the other lanes load, and loads last.
 */
import { load } from '../../memory/index.ts';
import { refOfDescriptor, updateDescriptor } from '../lanes/descriptor-store.ts';
import { LaneState, LaneWord } from '../state/global-layout.ts';
import { DescriptorWord } from '../state/layout.ts';
import { isCurrent } from '../state/lifetime.ts';
import { resources } from '../state/memory.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { RecordCache } from '../state/record-cache.ts';
import type { LaneWorker } from './lane-worker.ts';

function wordOf(message: DescriptorMessage, word: DescriptorWord): number {
  return resources.load(message.index, word);
}

export function isViable(message: DescriptorMessage): boolean {
  return wordOf(message, DescriptorWord.ERROR) === 0 && isCurrent(refOfDescriptor(message));
}

/** A lane that is running a job reads its messages afterwards, so the distributor does not wait for it. */
function isBusy(lane: LaneWorker): boolean {
  return lane.state() >= LaneState.ACTIVE;
}

function isDone(lane: LaneWorker): boolean {
  return isBusy(lane) || (lane.hasReadMessages() && lane.state() >= LaneState.IDLE);
}

export class TaskDistributor {
  readonly #band: number;
  /**
   * The band's descriptors in order of arrival. `preload` says whether a new lane should load the descriptor at once.
   */
  readonly #all = new RecordCache<{ message: DescriptorMessage; preload: boolean }>(resources);
  readonly #loadedModules = new Set<string>();
  readonly #trials = new Map<string, { message: DescriptorMessage; lane: LaneWorker }>();
  #waiting: DescriptorMessage[] = [];
  #batch: { messages: DescriptorMessage[]; last: LaneWorker | null } | null = null;

  constructor(band: number) {
    this.#band = band;
  }

  /** Sends the lanes those descriptors that the band needs and does not have yet (LOAD-1). */
  accept(messages: readonly DescriptorMessage[], lanes: readonly LaneWorker[]): void {
    const fresh = messages.filter((message) => {
      const wanted = !message.bound && (wordOf(message, DescriptorWord.BANDS) & (1 << this.#band)) !== 0;
      return wanted && this.#all.get(message.index, message.generation) === undefined;
    });
    for (const message of fresh) {
      this.#all.set(refOfDescriptor(message), { message, preload: false });
      this.#waiting.push(message);
    }
    if (fresh.length > 0) for (const lane of lanes) lane.send({ descriptors: fresh });
  }

  initializeLane(lane: LaneWorker): void {
    const all = this.#all.values();
    const load = all.filter(({ preload }) => preload).map(({ message }) => message.index);
    lane.send({ descriptors: all.map(({ message }) => message), load });
  }

  /** The most recent descriptor that has not failed or been freed. */
  newest(): DescriptorMessage | undefined {
    return this.#all.values().findLast(({ message }) => isViable(message))?.message;
  }

  prune(): void {
    this.#all.prune();
  }

  /** `lanes` are in order of their numbers. Returns whether there is more to do. */
  review(lanes: readonly LaneWorker[]): boolean {
    if (lanes.length === 0) return false;
    while (this.#finishBatch(lanes) && this.#startBatch(lanes));
    return this.#batch !== null || this.#waiting.length > 0;
  }

  /**
   * Returns whether some lane has loaded the module. If none has, makes sure that a lane is running a trial (LOAD-2).
   */
  #hasPassedTrial(message: DescriptorMessage, lanes: readonly LaneWorker[]): boolean {
    const { url } = message.task;
    if (wordOf(message, DescriptorWord.LOADED) === 1) this.#loadedModules.add(url);
    if (this.#loadedModules.has(url)) return (this.#trials.delete(url), true);
    const trial = this.#trials.get(url);
    if (trial !== undefined && isViable(trial.message) && lanes.includes(trial.lane)) {
      const begun =
        trial.lane.hasReadMessages() || load(trial.lane.words, LaneWord.LOADING) === trial.message.index;
      if (begun || !isBusy(trial.lane)) return false;
    }
    const lane = lanes.findLast((each) => !isBusy(each));
    if (lane === undefined) return false;
    this.#trials.set(url, { message, lane });
    lane.send({ load: [message.index] });
    return false;
  }

  #startBatch(lanes: readonly LaneWorker[]): boolean {
    const viable = this.#waiting.filter(isViable);
    const messages = viable.filter((message) => this.#hasPassedTrial(message, lanes));
    const chosen = new Set(messages);
    this.#waiting = viable.filter((message) => !chosen.has(message));
    if (messages.length === 0) return false;
    for (const { index, generation } of messages)
      Object.assign(this.#all.get(index, generation) ?? {}, { preload: true });
    this.#batch = { messages, last: lanes[0] }; // LOAD-3
    for (const lane of lanes.slice(1)) lane.send({ load: messages.map(({ index }) => index) });
    return true;
  }

  /** Moves the current batch of loads forward. Returns true if no batch is left in progress. */
  #finishBatch(lanes: readonly LaneWorker[]): boolean {
    const batch = this.#batch;
    if (batch === null) return true;
    if (!lanes.every((lane) => lane === batch.last || isDone(lane))) return false;
    if (batch.last !== null) {
      batch.last.send({ load: batch.messages.map(({ index }) => index) });
      batch.last = null;
      return this.#finishBatch(lanes);
    }
    this.#batch = null;
    for (const message of batch.messages) {
      updateDescriptor(refOfDescriptor(message), (descriptor) => {
        resources.store(
          descriptor,
          DescriptorWord.READY,
          resources.load(descriptor, DescriptorWord.READY) | (1 << this.#band),
        );
      });
    }
    return true;
  }
}
