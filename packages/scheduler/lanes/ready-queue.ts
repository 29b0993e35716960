/**
 * A band's queue of waiting handlers. Only the band's lanes access it, under the band's lock.
 *
 * READY-1  The ready heap is a cache. A lane checks an entry against the handler's record before it runs the handler. A
 *          lane that takes the band's lock over from a dead lane empties the ready heap. That loses nothing, since
 *          every schedulable's dirty bit is set after a lane dies.
 * READY-2  If the most urgent handler's lock is taken, the lane keeps its permit and waits for that lock outside the
 *          band's lock. So no less urgent job takes the permit, and a lock holder that stays suspended counts as one
 *          blocked job.
 * READY-3  While CHANGES is unchanged, so are the dirty sets and every lane's permit and rank. A lane may then take the
 *          *fast path*: it starts another job of the same rank without reading any of them.
 * READY-4  Two lanes that alternately take jobs of under 2 µs are slower than one lane, because of cache-line
 *          contention. So one lane backs off, and returns within 0.5 ms after the other lane slows down.
 * READY-5  A drain can miss one dirty bit and still find a bit that was set later. So a lane drains again while the
 *          dirty set is not empty and the last drain changed the top handler. If the lane leaves any dirty bit, it does
 *          not take the fast path next time.
 */
import { Backoff, load, loadPlain, store, storePlain, WORK_BLOCKER } from '../../memory/index.ts';
import { setQueuePriority } from '../../os/index.ts';
import { Job } from '../jobs/job.ts';
import { delayOf, keyOf, levelOf, makeRunnableIfWaiting } from '../jobs/runnable.ts';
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

const LOCK_PAUSE_MS = 0.0005;
const SHORT_JOB_MS = 0.002;
const BACKOFF_SPIN_MS = 0.006;
const BACKOFF_SLEEP_MS = 0.5;
/** Keeps the whole backoff too short for the watchdog to count the lane as blocked. */
const MAX_BACKOFF_SLEEPS = 16;
/** Limits the drains of READY-5, so that handlers whose ranks keep changing cannot keep a lane in its band's lock. */
const MAX_DRAINS = 16;

/** One lane's access to its band's queue. */
export class ReadyQueue {
  readonly #band: number;
  readonly #at: number;
  readonly #lane: number;
  readonly #readyHeap: ReadyHeap;
  readonly #backoff: Backoff;
  /**
   * The rank and the oldest release that `#readRank` last read; and their handler, if `requeue` left it for `take` to
   * add.
   */
  readonly #rank = new Rank();
  #entry = 0;
  #requeued = NO_SCHEDULABLE;
  /** A level that is known to belong to this band. */
  #ownLevel = 0;
  /** The handler whose lock the lane has to wait for (READY-2). */
  #awaited = NO_SCHEDULABLE;
  /**
   * The value of CHANGES when the lane was last admitted; null if the next `take` may not use the fast path (READY-3).
   */
  #changesSeen: number | null = null;
  #seesSharingLanes = false;
  /** What the last `take` did: used the fast path, changed the lane's permit or rank, preempted, or declined a job. */
  #onFastPath = false;
  #stateChanged = false;
  #preempts = false;
  #declined = false;

  constructor(band: number, lane: number) {
    this.#band = band;
    this.#at = bandAt(band);
    this.#lane = lane;
    this.#readyHeap = new ReadyHeap(readyHeaps[band]);
    this.#backoff = new Backoff(() => load(globals, this.#at + BandWord.TAKEN), SHORT_JOB_MS, WORK_BLOCKER);
  }

  /**
   * Whether the handler belongs in this band's ready heap. If so, reads its rank into `#rank`. The caller holds its
   * lock.
   */
  #readRank(schedulable: SchedulableIndex): boolean {
    const at = schedulables.at(schedulable);
    const { words } = schedulables;
    if (words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL] || words[at + SchedWord.RUNNER] !== 0)
      return false;
    if (words[at + RecordWord.KIND] !== RecordKind.POOLED) return false;
    const simple = words[at + SchedWord.POLICY] === Policy.PRIORITY && words[at + SchedWord.SCHEDULING] === 0;
    const level = simple ? words[at + SchedWord.PRIORITY] : levelOf(schedulable);
    const hasReleaseOrGroup = (words[at + SchedWord.RELEASE] | words[at + SchedWord.GROUP]) !== 0;
    if ((level !== this.#ownLevel || hasReleaseOrGroup) && !this.#isRunnableHere(schedulable, level))
      return false;
    const entry = (this.#entry = oldest(schedulable));
    const rank = this.#rank;
    rank.level = level;
    rank.key = simple ? -Infinity : keyOf(schedulable, arrivalOf(entry));
    rank.sequence = sequenceOf(entry);
    return true;
  }

  /**
   * Whether the handler may run in this band now. If not, notifies its new band, or the scheduler worker if it is
   * delayed.
   */
  #isRunnableHere(schedulable: SchedulableIndex, level: number): boolean {
    if (bandOf(level) !== this.#band) return (makeRunnableIfWaiting(schedulable), false);
    this.#ownLevel = level;
    return delayOf(schedulable) === null || (notifyScheduler(DirtySet.SCHEDULABLES, schedulable), false);
  }

  /**
   * For `Job.finish`, when `take` is called next. If the handler has another release, `take` adds it straight to the
   * ready heap, which saves setting and draining its dirty bit.
   */
  requeue(schedulable: SchedulableIndex): void {
    if (this.#readRank(schedulable)) this.#requeued = schedulable;
  }

  hasRequeued(): boolean {
    return this.#requeued !== 0;
  }

  /**
   * Updates a dirty handler's entry. If the handler's lock is taken, it goes to the front of its level, to be checked
   * again.
   */
  readonly #updateEntry = (schedulable: SchedulableIndex): void => {
    let belongs = true;
    if (tryLock(schedulables, schedulable)) {
      belongs = this.#readRank(schedulable);
      unlock(schedulables, schedulable);
    } else Object.assign(this.#rank, { level: levelOf(schedulable), key: Infinity });
    if (this.#readyHeap.has(schedulable)) this.#readyHeap.remove(schedulable);
    if (belongs) this.#readyHeap.add(schedulable, this.#rank);
  };

  /**
   * Starts the band's most urgent job if this lane may (BAND-1). Otherwise leaves the lane in `idleState`, and returns
   * null.
   */
  take(idleState: LaneState): Job | null {
    const readyHeap = this.#readyHeap;
    const lockIsFree = loadPlain(globals, this.#at + BandWord.LOCK) === 0;
    const backToBack = lockIsFree && this.#requeued !== 0;
    const outpaced = !lockIsFree && this.#backoff.isOutpaced(BACKOFF_SPIN_MS, 'spinning');
    const holderDied = lockWord(globals, this.#at + BandWord.LOCK, LOCK_PAUSE_MS);
    let job: Job | null | undefined = null;
    this.#onFastPath = !holderDied;
    this.#stateChanged = this.#preempts = this.#declined = false;
    try {
      if (holderDied) readyHeap.clear(); // READY-1
      if (this.#requeued !== 0 && !readyHeap.has(this.#requeued)) readyHeap.add(this.#requeued, this.#rank);
      this.#requeued = NO_SCHEDULABLE;
      readyHeap.readTop();
      while (!outpaced && job === null && (this.#staysOnFastPath() || this.#admit()))
        job = this.#takeTop(idleState, backToBack && this.#onFastPath);
    } finally {
      this.#publish(); // BAND-4
      if (!job && !outpaced && this.#awaited === 0) store(globals, this.#lane + LaneWord.STATE, idleState);
      unlockWord(globals, this.#at + BandWord.LOCK);
    }
    if (outpaced) return this.#backOff(idleState);
    return job && this.#onFastPath ? job : this.#notifyLanes(job ?? null, idleState);
  }

  /** Sleeps while another lane takes short jobs quickly, and then tries again (READY-4). */
  #backOff(idleState: LaneState): Job | null {
    for (
      let sleeps = 0;
      sleeps < MAX_BACKOFF_SLEEPS && this.#backoff.isOutpaced(BACKOFF_SLEEP_MS, 'sleeping');
      sleeps++
    );
    this.#changesSeen = null;
    return this.take(idleState);
  }

  /**
   * Notifies the other lanes of what `take` did (BAND-3). Work that this lane has declined must not be signalled back
   * to it.
   */
  #notifyLanes(job: Job | null, idleState: LaneState): Job | null {
    const [band, awaited] = [this.#band, this.#awaited];
    if (job === null) this.#changesSeen = null;
    else if (this.#stateChanged) setQueuePriority(loadPlain(globals, this.#lane + LaneWord.LEVEL));
    // If this lane's permit and rank are unchanged, each thread that set a dirty bit has already decided correctly
    // whether its handler may start.
    if (job !== null && !this.#stateChanged) wakeLanes(0, 0, true);
    else if (!this.#declined || idleState === LaneState.SHARING) dispatch(ANY_LEVEL, 0, !this.#declined);
    else {
      noteChange();
      wakeLanesInState(band, LaneState.SHARING, LaneState.SHARING);
      alertWatchdog();
    }
    if (job !== null && this.#preempts && liveLanes(band) < lanesWanted(band)) wakeService();
    if (awaited === 0) return job;
    this.#awaited = NO_SCHEDULABLE;
    locked(schedulables, awaited, () => this.requeue(awaited)); // READY-2
    return this.take(idleState);
  }

  #hasRankOfTop(): boolean {
    const { level, key } = this.#readyHeap.topRank;
    return (
      loadPlain(globals, this.#lane + LaneWord.LEVEL) === level &&
      globalFloats[(this.#lane + LaneWord.KEY) >> 1] === key
    );
  }

  #staysOnFastPath(): boolean {
    return (this.#onFastPath &&=
      this.#readyHeap.top !== 0 &&
      load(globals, GlobalWord.CHANGES) === this.#changesSeen &&
      this.#hasRankOfTop());
  }

  /** Brings the ready heap up to date (READY-5). Returns false if it may hold only part of a batch of releases. */
  #drainDirtySet(): boolean {
    const [readyHeap, pauses] = [this.#readyHeap, load(globals, GlobalWord.PAUSES)];
    // @fault pause-check
    if (isPaused(pauses)) return false;
    // @fault drain-loop
    for (let top = -1, n = 0; top !== readyHeap.top && hasDirty(this.#band) && n < MAX_DRAINS; n++) {
      top = readyHeap.top;
      store(globals, this.#at + BandWord.QUEUED, 1);
      drainDirty(this.#band, this.#updateEntry);
      readyHeap.readTop();
    }
    // @fault still-dirty-check
    if (hasDirty(this.#band)) this.#changesSeen = null;
    // @fault pause-recheck
    return load(globals, GlobalWord.PAUSES) === pauses;
  }

  /** The slow path: drains the dirty set, and returns whether this lane may start the top handler (BAND-1). */
  #admit(): boolean {
    const [readyHeap, lane] = [this.#readyHeap, this.#lane];
    this.#changesSeen = load(globals, GlobalWord.CHANGES);
    const reserved =
      this.#drainDirtySet() && readyHeap.top !== 0 ? permitsReservedAbove(this.#band) : Infinity;
    if (reserved === Infinity) return false;
    const { level, key } = readyHeap.topRank;
    if (!this.#hasRankOfTop() || load(globals, lane + LaneWord.STATE) !== LaneState.ACTIVE) {
      this.#stateChanged = true;
      storePlain(globals, lane + LaneWord.LEVEL, level);
      globalFloats[(lane + LaneWord.KEY) >> 1] = key;
      store(globals, lane + LaneWord.STATE, LaneState.ACTIVE); // BAND-2
    }
    this.#seesSharingLanes = countLanes(this.#band, LaneState.SHARING) > 0;
    const decision = admission(level, key, lane, reserved);
    this.#preempts = decision === Admission.PREEMPTS;
    return (
      decision !== Admission.REFUSED &&
      /* @fault priority-recheck */ permitsReservedAbove(this.#band) <= reserved
    ); // BAND-4
  }

  /**
   * Whether this lane leaves the handler to another lane. A SHARING lane takes only async functions. The last lane that
   * has no awaiting jobs leaves async functions to the SHARING lanes.
   */
  #declines(schedulable: SchedulableIndex, sharing: boolean): boolean {
    if (resources.get(schedulables.get(schedulable, SchedWord.DESCRIPTOR), DescriptorWord.ASYNC) === 0)
      return sharing;
    return !sharing && countLanes(this.#band, LaneState.IDLE, LaneState.LISTENING) === 0;
  }

  /**
   * Starts the top handler's job. Returns null if its entry was out of date, and undefined if this lane cannot take it
   * now.
   */
  #takeTop(idleState: LaneState, backToBack: boolean): Job | null | undefined {
    const readyHeap = this.#readyHeap;
    const schedulable = readyHeap.top;
    let job: Job | null | undefined = null;
    if (tryLock(schedulables, schedulable)) {
      try {
        if (this.#readRank(schedulable)) {
          const [rank, top] = [this.#rank, readyHeap.topRank];
          const rankChanged =
            rank.sequence !== top.sequence || rank.level !== top.level || rank.key !== top.key;
          if (rankChanged)
            return (
              readyHeap.remove(schedulable),
              readyHeap.add(schedulable, rank),
              readyHeap.readTop(),
              null
            );
          const sharing = idleState === LaneState.SHARING;
          if ((sharing || this.#seesSharingLanes) && (this.#declined = this.#declines(schedulable, sharing)))
            return undefined;
          job = Job.ofHandler(schedulable, this.#entry, backToBack);
          storePlain(globals, this.#at + BandWord.TAKEN, loadPlain(globals, this.#at + BandWord.TAKEN) + 1);
        }
      } finally {
        unlock(schedulables, schedulable);
      }
    } else [this.#awaited, job] = [schedulable, undefined];
    readyHeap.remove(schedulable);
    readyHeap.readTop();
    return job;
  }

  /**
   * Publishes the top rank and QUEUED. Writes only the words that have changed, since every thread that fires reads
   * them.
   */
  #publish(): void {
    const at = this.#at;
    const { top, topRank } = this.#readyHeap;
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
