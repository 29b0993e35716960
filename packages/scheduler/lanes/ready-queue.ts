/**
 * A band's queue of waiting handlers. Only the band's lanes touch it, under the band's lock.
 *
 * READY-1  The lineup is a cache. An entry is checked against its handler before it is run, and a lane that inherits the lock
 *          empties it, since the death of a lane has every waiting handler marked again.
 * READY-2  If the best handler's lock is taken, the lane waits for it in its seat, and outside the band's lock. So nothing less
 *          urgent takes that seat, and a holder that stays suspended counts as one blocked job.
 * READY-3  While CHANGES stands still, so do the marks and every lane's seat and rank. A lane may then go on to a job of the
 *          same rank without looking at any of them.
 * READY-4  Two lanes that take jobs of under 2 µs in turn are slower than one, since they trade cache lines. So one stands aside,
 *          and is back within half a millisecond of the other's slowing down.
 * READY-5  A drain can miss one mark and find a later one. So a lane drains again while there are marks and the top is new,
 *          and does not rely on READY-3 if it leaves any.
 */
import { Backoff, load, loadPlain, store, storePlain, WORK_BLOCKER } from '../../memory/index.ts';
import { setQueuePriority } from '../../os/index.ts';
import { Job } from '../jobs/job.ts';
import { delayOf, keyOf, levelOf, makeRunnableIfWaiting } from '../jobs/offer.ts';
import {
  Admission,
  admission,
  alertWatchdog,
  ANY_LEVEL,
  bandAt,
  bandOf,
  countLanes,
  dispatch,
  isPaused,
  lanesWanted,
  liveLanes,
  noteChange,
  permitsReservedAbove,
  wakeLanes,
  wakeLanesInState,
} from '../state/bands.ts';
import { drainDirty, hasDirty, notifyScheduler, wakeService } from '../state/dirty-set.ts';
import { BandWord, DirtySet, GlobalWord, LaneState, LaneWord } from '../state/global-layout.ts';
import {
  DescriptorWord,
  NO_SCHEDULABLE,
  Policy,
  RecordKind,
  RecordWord,
  type SchedulableIndex,
  SchedWord,
} from '../state/layout.ts';
import { globalFloats, globals, readyHeaps, resources, schedulables } from '../state/memory.ts';
import { locked, lockWord, tryLock, unlock, unlockWord } from '../state/record-lock.ts';
import { arrivalOf, oldest, sequenceOf } from '../state/release-queue.ts';
import { Rank, ReadyHeap } from './ready-heap.ts';

const BACK_OFF_MS = 0.0005;
const SHORT_JOB_MS = 0.002;
const GLANCE_MS = 0.006;
const NAP_MS = 0.5;
/** Fewer than would make the watchdog take the lane for blocked. */
const MAX_NAPS = 16;
/** Handlers whose ranks keep changing must not keep a lane in its band's lock. */
const MAX_DRAINS = 16;

/** One lane's way in to its band's queue. */
export class ReadyQueue {
  readonly #band: number;
  readonly #at: number;
  readonly #lane: number;
  readonly #lineup: ReadyHeap;
  readonly #backoff: Backoff;
  /** The rank that was last read, and its handler if that has yet to be put in the lineup. */
  readonly #rank = new Rank();
  #entry = 0;
  #carried = NO_SCHEDULABLE;
  /** A level that is known to be of this band. */
  #ownLevel = 0;
  /** The handler whose lock the lane has to wait for (READY-2). */
  #awaited = NO_SCHEDULABLE;
  /** What CHANGES read when the lane was last admitted, while it has kept its seat (READY-3). */
  #changes: number | null = null;
  #seesSharers = false;
  /** Of the last `take`: whether it relied on READY-3, changed the lane's seat or rank, preempted, or declined a job. */
  #steady = false;
  #announced = false;
  #preempts = false;
  #declined = false;

  constructor(band: number, lane: number) {
    this.#band = band;
    this.#at = bandAt(band);
    this.#lane = lane;
    this.#lineup = new ReadyHeap(readyHeaps[band]);
    this.#backoff = new Backoff(() => load(globals, this.#at + BandWord.TAKEN), SHORT_JOB_MS, WORK_BLOCKER);
  }

  /** Whether the handler belongs in this lineup. If so, reads its rank. The caller holds its lock. */
  #readRank(schedulable: SchedulableIndex): boolean {
    const at = schedulables.at(schedulable);
    const { words } = schedulables;
    if (words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL] || words[at + SchedWord.RUNNER] !== 0)
      return false;
    if (words[at + RecordWord.KIND] !== RecordKind.POOLED) return false;
    const simple = words[at + SchedWord.POLICY] === Policy.PRIORITY && words[at + SchedWord.SCHEDULING] === 0;
    const level = simple ? words[at + SchedWord.PRIORITY] : levelOf(schedulable);
    const governed = (words[at + SchedWord.RELEASE] | words[at + SchedWord.GROUP]) !== 0;
    if ((level !== this.#ownLevel || governed) && !this.#isRunnableHere(schedulable, level)) return false;
    const entry = (this.#entry = oldest(schedulable));
    const rank = this.#rank;
    rank.level = level;
    rank.key = simple ? -Infinity : keyOf(schedulable, arrivalOf(entry));
    rank.sequence = sequenceOf(entry);
    return true;
  }

  /** If not, tells whoever must see to it. */
  #isRunnableHere(schedulable: SchedulableIndex, level: number): boolean {
    if (bandOf(level) !== this.#band) return (makeRunnableIfWaiting(schedulable), false);
    this.#ownLevel = level;
    return delayOf(schedulable) === null || (notifyScheduler(DirtySet.SCHEDULABLES, schedulable), false);
  }

  /** For `Job.finish`, when `take` comes next: it spares marking a handler that has more to do. */
  carry(schedulable: SchedulableIndex): void {
    if (this.#readRank(schedulable)) this.#carried = schedulable;
  }

  isCarrying(): boolean {
    return this.#carried !== 0;
  }

  /** A handler whose lock is taken goes to the front of its level, where it is checked again. */
  readonly #reconsider = (schedulable: SchedulableIndex): void => {
    let belongs = true;
    if (tryLock(schedulables, schedulable)) {
      belongs = this.#readRank(schedulable);
      unlock(schedulables, schedulable);
    } else Object.assign(this.#rank, { level: levelOf(schedulable), key: Infinity });
    if (this.#lineup.has(schedulable)) this.#lineup.remove(schedulable);
    if (belongs) this.#lineup.add(schedulable, this.#rank);
  };

  /** Begins the band's best job if this lane may (BAND-1). Otherwise the lane is left in `idleState`. */
  take(idleState: LaneState): Job | null {
    const lineup = this.#lineup;
    const free = loadPlain(globals, this.#at + BandWord.LOCK) === 0;
    const straightOn = free && this.#carried !== 0;
    const crowded = !free && this.#backoff.isOutpaced(GLANCE_MS, 'spinning');
    const inherited = lockWord(globals, this.#at + BandWord.LOCK, BACK_OFF_MS);
    let job: Job | null | undefined = null;
    this.#steady = !inherited;
    this.#announced = this.#preempts = this.#declined = false;
    try {
      if (inherited) lineup.clear(); // READY-1
      if (this.#carried !== 0 && !lineup.has(this.#carried)) lineup.add(this.#carried, this.#rank);
      this.#carried = NO_SCHEDULABLE;
      lineup.readTop();
      while (!crowded && job === null && (this.#isSteady() || this.#admit()))
        job = this.#takeTop(idleState, straightOn && this.#steady);
    } finally {
      this.#publish(); // BAND-4
      if (!job && !crowded && this.#awaited === 0) store(globals, this.#lane + LaneWord.STATE, idleState);
      unlockWord(globals, this.#at + BandWord.LOCK);
    }
    if (crowded) return this.#standAside(idleState);
    return job && this.#steady ? job : this.#passOn(job ?? null, idleState);
  }

  /** READY-4 */
  #standAside(idleState: LaneState): Job | null {
    for (let naps = 0; naps < MAX_NAPS && this.#backoff.isOutpaced(NAP_MS, 'sleeping'); naps++);
    this.#changes = null;
    return this.take(idleState);
  }

  /** Tells the other lanes what this one has done (BAND-3). Work that it has declined must not come back to it. */
  #passOn(job: Job | null, idleState: LaneState): Job | null {
    const [band, awaited] = [this.#band, this.#awaited];
    if (job === null) this.#changes = null;
    else if (this.#announced) setQueuePriority(loadPlain(globals, this.#lane + LaneWord.LEVEL));
    // Unless this lane's seat or rank has changed, whoever marked a handler has judged rightly whether it may start.
    if (job !== null && !this.#announced) wakeLanes(0, 0, true);
    else if (!this.#declined || idleState === LaneState.SHARING) dispatch(ANY_LEVEL, 0, !this.#declined);
    else {
      noteChange();
      wakeLanesInState(band, LaneState.SHARING, LaneState.SHARING);
      alertWatchdog();
    }
    if (job !== null && this.#preempts && liveLanes(band) < lanesWanted(band)) wakeService();
    if (awaited === 0) return job;
    this.#awaited = NO_SCHEDULABLE;
    locked(schedulables, awaited, () => this.carry(awaited)); // READY-2
    return this.take(idleState);
  }

  #hasRankOfTop(): boolean {
    const { level, key } = this.#lineup.topRank;
    return (
      loadPlain(globals, this.#lane + LaneWord.LEVEL) === level &&
      globalFloats[(this.#lane + LaneWord.KEY) >> 1] === key
    );
  }

  #isSteady(): boolean {
    return (this.#steady &&=
      this.#lineup.top !== 0 && load(globals, GlobalWord.CHANGES) === this.#changes && this.#hasRankOfTop());
  }

  /** Brings the lineup up to date (READY-5). Returns false if it may hold only a part of a batch of releases. */
  #collect(): boolean {
    const [lineup, pauses] = [this.#lineup, load(globals, GlobalWord.PAUSES)];
    // @fault pause-check
    if (isPaused(pauses)) return false;
    // @fault drain-loop
    for (let top = -1, n = 0; top !== lineup.top && hasDirty(this.#band) && n < MAX_DRAINS; n++) {
      top = lineup.top;
      store(globals, this.#at + BandWord.QUEUED, 1);
      drainDirty(this.#band, this.#reconsider);
      lineup.readTop();
    }
    // @fault still-dirty-check
    if (hasDirty(this.#band)) this.#changes = null;
    // @fault pause-recheck
    return load(globals, GlobalWord.PAUSES) === pauses;
  }

  #admit(): boolean {
    const [lineup, lane] = [this.#lineup, this.#lane];
    this.#changes = load(globals, GlobalWord.CHANGES);
    const kept = this.#collect() && lineup.top !== 0 ? permitsReservedAbove(this.#band) : Infinity;
    if (kept === Infinity) return false;
    const { level, key } = lineup.topRank;
    if (!this.#hasRankOfTop() || load(globals, lane + LaneWord.STATE) !== LaneState.ACTIVE) {
      this.#announced = true;
      storePlain(globals, lane + LaneWord.LEVEL, level);
      globalFloats[(lane + LaneWord.KEY) >> 1] = key;
      store(globals, lane + LaneWord.STATE, LaneState.ACTIVE); // BAND-2
    }
    this.#seesSharers = countLanes(this.#band, LaneState.SHARING) > 0;
    const verdict = admission(level, key, lane, kept);
    this.#preempts = verdict === Admission.PREEMPTS;
    return (
      verdict !== Admission.REFUSED && /* @fault priority-recheck */ permitsReservedAbove(this.#band) <= kept
    ); // BAND-4
  }

  /** A lane with awaiting jobs takes only async functions. The last lane without any leaves those to it. */
  #declines(schedulable: SchedulableIndex, sharing: boolean): boolean {
    if (resources.get(schedulables.get(schedulable, SchedWord.DESCRIPTOR), DescriptorWord.ASYNC) === 0)
      return sharing;
    return !sharing && countLanes(this.#band, LaneState.IDLE, LaneState.LISTENING) === 0;
  }

  /** Null if the top entry was out of date, and undefined if this lane cannot take it now. */
  #takeTop(idleState: LaneState, straightOn: boolean): Job | null | undefined {
    const lineup = this.#lineup;
    const schedulable = lineup.top;
    let job: Job | null | undefined = null;
    if (tryLock(schedulables, schedulable)) {
      try {
        if (this.#readRank(schedulable)) {
          const [rank, top] = [this.#rank, lineup.topRank];
          const moved = rank.sequence !== top.sequence || rank.level !== top.level || rank.key !== top.key;
          if (moved)
            return (lineup.remove(schedulable), lineup.add(schedulable, rank), lineup.readTop(), null);
          const sharing = idleState === LaneState.SHARING;
          if ((sharing || this.#seesSharers) && (this.#declined = this.#declines(schedulable, sharing)))
            return undefined;
          job = Job.ofHandler(schedulable, this.#entry, straightOn);
          storePlain(globals, this.#at + BandWord.TAKEN, loadPlain(globals, this.#at + BandWord.TAKEN) + 1);
        }
      } finally {
        unlock(schedulables, schedulable);
      }
    } else [this.#awaited, job] = [schedulable, undefined];
    lineup.remove(schedulable);
    lineup.readTop();
    return job;
  }

  /** Writes only what has changed, since every thread that fires reads these words. */
  #publish(): void {
    const at = this.#at;
    const { top, topRank } = this.#lineup;
    if (top !== 0) {
      const { level, key } = topRank;
      if (globalFloats[(at + BandWord.TOP_KEY) >> 1] !== key)
        globalFloats[(at + BandWord.TOP_KEY) >> 1] = key;
      if (loadPlain(globals, at + BandWord.TOP_LEVEL) !== level)
        store(globals, at + BandWord.TOP_LEVEL, level);
    }
    const queued = top === 0 ? 0 : 1;
    if (loadPlain(globals, at + BandWord.QUEUED) !== queued) store(globals, at + BandWord.QUEUED, queued);
  }
}
