/**
 * Getting descriptors loaded in a band's lanes, without stopping the band. A module can be slow to load, or never finish.
 *
 * LOAD-1  A descriptor goes only to the bands in which a handler has it.
 * LOAD-2  One lane tries a module first. The others load it once that has succeeded.
 * LOAD-3  The band's first lane goes on serving while the others load, and loads last.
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

function wordOf(parcel: DescriptorMessage, word: DescriptorWord): number {
  return resources.load(parcel.index, word);
}

export function isViable(parcel: DescriptorMessage): boolean {
  return wordOf(parcel, DescriptorWord.ERROR) === 0 && isCurrent(refOfDescriptor(parcel));
}

/** A lane that is running a job reads its mail afterwards, and is not waited for. */
function isBusy(lane: LaneWorker): boolean {
  return lane.state() >= LaneState.ACTIVE;
}

function isDone(lane: LaneWorker): boolean {
  return isBusy(lane) || (lane.hasReadMail() && lane.state() >= LaneState.IDLE);
}

export class TaskDistributor {
  readonly #band: number;
  /** In the order in which they came, with whether new lanes are to load them. */
  readonly #all = new RecordCache<{ parcel: DescriptorMessage; cleared: boolean }>(resources);
  readonly #proven = new Set<string>();
  readonly #trials = new Map<string, { parcel: DescriptorMessage; lane: LaneWorker }>();
  #waiting: DescriptorMessage[] = [];
  #batch: { parcels: DescriptorMessage[]; last: LaneWorker | null } | null = null;

  constructor(band: number) {
    this.#band = band;
  }

  /** Takes the descriptors that the band wants and has not had (LOAD-1). */
  accept(parcels: readonly DescriptorMessage[], lanes: readonly LaneWorker[]): void {
    const fresh = parcels.filter((parcel) => {
      const wanted = !parcel.bound && (wordOf(parcel, DescriptorWord.BANDS) & (1 << this.#band)) !== 0;
      return wanted && this.#all.get(parcel.index, parcel.generation) === undefined;
    });
    for (const parcel of fresh) {
      this.#all.set(refOfDescriptor(parcel), { parcel, cleared: false });
      this.#waiting.push(parcel);
    }
    if (fresh.length > 0) for (const lane of lanes) lane.send({ parcels: fresh });
  }

  welcome(lane: LaneWorker): void {
    const all = this.#all.values();
    const load = all.filter(({ cleared }) => cleared).map(({ parcel }) => parcel.index);
    lane.send({ parcels: all.map(({ parcel }) => parcel), load });
  }

  /** The descriptor that came last, of those that have not failed. */
  newest(): DescriptorMessage | undefined {
    return this.#all.values().findLast(({ parcel }) => isViable(parcel))?.parcel;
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

  /** Returns whether the module has been loaded somewhere, and otherwise sees that a lane is trying it (LOAD-2). */
  #isProven(parcel: DescriptorMessage, lanes: readonly LaneWorker[]): boolean {
    const { url } = parcel.task;
    if (wordOf(parcel, DescriptorWord.LOADED) === 1) this.#proven.add(url);
    if (this.#proven.has(url)) return (this.#trials.delete(url), true);
    const trial = this.#trials.get(url);
    if (trial !== undefined && isViable(trial.parcel) && lanes.includes(trial.lane)) {
      const begun =
        trial.lane.hasReadMail() || load(trial.lane.words, LaneWord.LOADING) === trial.parcel.index;
      if (begun || !isBusy(trial.lane)) return false;
    }
    const lane = lanes.findLast((each) => !isBusy(each));
    if (lane === undefined) return false;
    this.#trials.set(url, { parcel, lane });
    lane.send({ load: [parcel.index] });
    return false;
  }

  #startBatch(lanes: readonly LaneWorker[]): boolean {
    const viable = this.#waiting.filter(isViable);
    const parcels = viable.filter((parcel) => this.#isProven(parcel, lanes));
    const chosen = new Set(parcels);
    this.#waiting = viable.filter((parcel) => !chosen.has(parcel));
    if (parcels.length === 0) return false;
    for (const { index, generation } of parcels)
      Object.assign(this.#all.get(index, generation) ?? {}, { cleared: true });
    this.#batch = { parcels, last: lanes[0] }; // LOAD-3
    for (const lane of lanes.slice(1)) lane.send({ load: parcels.map(({ index }) => index) });
    return true;
  }

  /** Returns whether there is no batch under way. */
  #finishBatch(lanes: readonly LaneWorker[]): boolean {
    const batch = this.#batch;
    if (batch === null) return true;
    if (!lanes.every((lane) => lane === batch.last || isDone(lane))) return false;
    if (batch.last !== null) {
      batch.last.send({ load: batch.parcels.map(({ index }) => index) });
      batch.last = null;
      return this.#finishBatch(lanes);
    }
    this.#batch = null;
    for (const parcel of batch.parcels) {
      updateDescriptor(refOfDescriptor(parcel), (descriptor) => {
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
