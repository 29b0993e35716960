/**
 * A band's queue of waiting handlers. Only the band's lanes touch it, under the band's lock.
 *
 * H1  The lineup is a cache. An entry is checked against its handler before it is run, and a lane that inherits the lock
 *     empties it, since the death of a lane has every waiting handler marked again.
 * H2  If the best handler's lock is taken, the lane waits for it in its seat, and outside the band's lock. So nothing less
 *     urgent takes that seat, and a holder that stays suspended counts as one blocked job.
 * H3  While CHANGES stands still, so do the marks and every lane's seat and rank. A lane may then go on to a job of the
 *     same rank without looking at any of them.
 * H4  Two lanes that take jobs of under 2 µs in turn are slower than one, since they trade cache lines. So one stands aside,
 *     and is back within half a millisecond of the other's slowing down.
 * H5  A drain can miss one mark and find a later one. So a lane drains again while there are marks and the top is new,
 *     and does not rely on H3 if it leaves any.
 */
import { Backoff, load, peek, poke, store, WORK } from '../../memory/index.ts';
import { setQueuePriority } from '../../os/index.ts';
import { Job } from '../jobs/job.ts';
import { delayOf, keyOf, levelOf, offerIfWaiting } from '../jobs/offer.ts';
import {
  Admission,
  admission,
  alertWatchdog,
  ANY_LEVEL,
  bandAt,
  bandOf,
  callAll,
  callLanes,
  countLanes,
  dispatch,
  isPaused,
  lanesWanted,
  liveLanes,
  noteChange,
  seatsKeptFrom,
} from '../state/bands.ts';
import { drain, hasMarks, rouseService, tellScheduler } from '../state/dirty-set.ts';
import { BandWord, Board, LaneState, LaneWord, MarkSet } from '../state/global-layout.ts';
import { Kind, KitWord, Policy, RecordWord, SchedWord } from '../state/layout.ts';
import { board, boardFloats, lineups, schedulables, settings } from '../state/memory.ts';
import { locked, lockWord, tryLock, unlock, unlockWord } from '../state/record-lock.ts';
import { arrivalOf, oldest, sequenceOf } from '../state/release-queue.ts';
import { Lineup, Rank } from './ready-heap.ts';

const BACK_OFF_MS = 0.0005;
const SHORT_JOB_MS = 0.002;
const GLANCE_MS = 0.006;
const NAP_MS = 0.5;
/** Fewer than would make the watchdog take the lane for blocked. */
const MOST_NAPS = 16;
/** Handlers whose ranks keep changing must not keep a lane in its band's lock. */
const MOST_DRAINS = 16;

/** One lane's way in to its band's queue. */
export class ReadyQueue {
  readonly #band: number;
  readonly #at: number;
  readonly #lane: number;
  readonly #lineup: Lineup;
  readonly #backoff: Backoff;
  /** The rank that was last read, and its handler if that has yet to be put in the lineup. */
  readonly #rank = new Rank();
  #entry = 0;
  #carried = 0;
  /** A level that is known to be of this band. */
  #ownLevel = 0;
  /** The handler whose lock the lane has to wait for (H2). */
  #awaited = 0;
  /** What CHANGES read when the lane was last admitted, while it has kept its seat (H3). */
  #changes: number | null = null;
  #seesSharers = false;
  /** Of the last `take`: whether it relied on H3, changed the lane's seat or rank, preempted, or declined a job. */
  #steady = false;
  #announced = false;
  #preempts = false;
  #declined = false;

  constructor(band: number, lane: number) {
    this.#band = band;
    this.#at = bandAt(band);
    this.#lane = lane;
    this.#lineup = new Lineup(lineups[band]);
    this.#backoff = new Backoff(() => load(board, this.#at + BandWord.TAKEN), SHORT_JOB_MS, WORK);
  }

  /** Whether the handler belongs in this lineup. If so, reads its rank. The caller holds its lock. */
  #readRank(s: number): boolean {
    const at = schedulables.at(s);
    const { words } = schedulables;
    if (words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL] || words[at + SchedWord.RUNNER] !== 0)
      return false;
    if (words[at + RecordWord.KIND] !== Kind.POOLED) return false;
    const simple = words[at + SchedWord.POLICY] === Policy.PRIORITY && words[at + SchedWord.SCHEDULING] === 0;
    const level = simple ? words[at + SchedWord.PRIORITY] : levelOf(s);
    const governed = (words[at + SchedWord.RELEASE] | words[at + SchedWord.GROUP]) !== 0;
    if ((level !== this.#ownLevel || governed) && !this.#isRunnableHere(s, level)) return false;
    const entry = (this.#entry = oldest(s));
    const rank = this.#rank;
    rank.level = level;
    rank.key = simple ? -Infinity : keyOf(s, arrivalOf(entry));
    rank.sequence = sequenceOf(entry);
    return true;
  }

  /** If not, tells whoever must see to it. */
  #isRunnableHere(s: number, level: number): boolean {
    if (bandOf(level) !== this.#band) return (offerIfWaiting(s), false);
    this.#ownLevel = level;
    return delayOf(s) === null || (tellScheduler(MarkSet.SCHEDULABLES, s), false);
  }

  /** For `Job.finish`, when `take` comes next: it spares marking a handler that has more to do. */
  carry(s: number): void {
    if (this.#readRank(s)) this.#carried = s;
  }

  isCarrying(): boolean {
    return this.#carried !== 0;
  }

  /** A handler whose lock is taken goes to the front of its level, where it is checked again. */
  readonly #reconsider = (s: number): void => {
    let belongs = true;
    if (tryLock(schedulables, s)) {
      belongs = this.#readRank(s);
      unlock(schedulables, s);
    } else Object.assign(this.#rank, { level: levelOf(s), key: Infinity });
    if (this.#lineup.has(s)) this.#lineup.remove(s);
    if (belongs) this.#lineup.add(s, this.#rank);
  };

  /** Begins the band's best job if this lane may (C1). Otherwise the lane is left in `idleState`. */
  take(idleState: LaneState): Job | null {
    const lineup = this.#lineup;
    const free = peek(board, this.#at + BandWord.LOCK) === 0;
    const straightOn = free && this.#carried !== 0;
    const crowded = !free && this.#backoff.isOutpaced(GLANCE_MS, 'spinning');
    const inherited = lockWord(board, this.#at + BandWord.LOCK, BACK_OFF_MS);
    let job: Job | null | undefined = null;
    this.#steady = !inherited;
    this.#announced = this.#preempts = this.#declined = false;
    try {
      if (inherited) lineup.clear(); // H1
      if (this.#carried !== 0 && !lineup.has(this.#carried)) lineup.add(this.#carried, this.#rank);
      this.#carried = 0;
      lineup.readTop();
      while (!crowded && job === null && (this.#isSteady() || this.#admit()))
        job = this.#takeTop(idleState, straightOn && this.#steady);
    } finally {
      this.#publish(); // C4
      if (!job && !crowded && this.#awaited === 0) store(board, this.#lane + LaneWord.STATE, idleState);
      unlockWord(board, this.#at + BandWord.LOCK);
    }
    if (crowded) return this.#standAside(idleState);
    return job && this.#steady ? job : this.#passOn(job ?? null, idleState);
  }

  /** H4 */
  #standAside(idleState: LaneState): Job | null {
    for (let naps = 0; naps < MOST_NAPS && this.#backoff.isOutpaced(NAP_MS, 'sleeping'); naps++);
    this.#changes = null;
    return this.take(idleState);
  }

  /** Tells the other lanes what this one has done (C3). Work that it has declined must not come back to it. */
  #passOn(job: Job | null, idleState: LaneState): Job | null {
    const [band, awaited] = [this.#band, this.#awaited];
    if (job === null) this.#changes = null;
    else if (this.#announced) setQueuePriority(peek(board, this.#lane + LaneWord.LEVEL));
    // Unless this lane's seat or rank has changed, whoever marked a handler has judged rightly whether it may start.
    if (job !== null && !this.#announced) callLanes(0, 0, true);
    else if (!this.#declined || idleState === LaneState.SHARING) dispatch(ANY_LEVEL, 0, !this.#declined);
    else {
      noteChange();
      callAll(band, LaneState.SHARING, LaneState.SHARING);
      alertWatchdog();
    }
    if (job !== null && this.#preempts && liveLanes(band) < lanesWanted(band)) rouseService();
    if (awaited === 0) return job;
    this.#awaited = 0;
    locked(schedulables, awaited, () => this.carry(awaited)); // H2
    return this.take(idleState);
  }

  #hasRankOfTop(): boolean {
    const { level, key } = this.#lineup.topRank;
    return (
      peek(board, this.#lane + LaneWord.LEVEL) === level &&
      boardFloats[(this.#lane + LaneWord.KEY) >> 1] === key
    );
  }

  #isSteady(): boolean {
    return (this.#steady &&=
      this.#lineup.top !== 0 && load(board, Board.CHANGES) === this.#changes && this.#hasRankOfTop());
  }

  /** Brings the lineup up to date (H5). Returns false if it may hold only a part of a batch of releases. */
  #collect(): boolean {
    const [lineup, pauses] = [this.#lineup, load(board, Board.PAUSES)];
    // @fault pause-check
    if (isPaused(pauses)) return false;
    // @fault drain-loop
    for (let top = -1, n = 0; top !== lineup.top && hasMarks(this.#band) && n < MOST_DRAINS; n++) {
      top = lineup.top;
      store(board, this.#at + BandWord.QUEUED, 1);
      drain(this.#band, this.#reconsider);
      lineup.readTop();
    }
    // @fault still-dirty-check
    if (hasMarks(this.#band)) this.#changes = null;
    // @fault pause-recheck
    return load(board, Board.PAUSES) === pauses;
  }

  #admit(): boolean {
    const [lineup, lane] = [this.#lineup, this.#lane];
    this.#changes = load(board, Board.CHANGES);
    const kept = this.#collect() && lineup.top !== 0 ? seatsKeptFrom(this.#band) : Infinity;
    if (kept === Infinity) return false;
    const { level, key } = lineup.topRank;
    if (!this.#hasRankOfTop() || load(board, lane + LaneWord.STATE) !== LaneState.ACTIVE) {
      this.#announced = true;
      poke(board, lane + LaneWord.LEVEL, level);
      boardFloats[(lane + LaneWord.KEY) >> 1] = key;
      store(board, lane + LaneWord.STATE, LaneState.ACTIVE); // C2
    }
    this.#seesSharers = countLanes(this.#band, LaneState.SHARING) > 0;
    const verdict = admission(level, key, lane, kept);
    this.#preempts = verdict === Admission.PREEMPTS;
    return verdict !== Admission.REFUSED && /* @fault priority-recheck */ seatsKeptFrom(this.#band) <= kept; // C4
  }

  /** A lane with awaiting jobs takes only async functions. The last lane without any leaves those to it. */
  #declines(s: number, sharing: boolean): boolean {
    if (settings.get(schedulables.get(s, SchedWord.KIT), KitWord.ASYNC) === 0) return sharing;
    return !sharing && countLanes(this.#band, LaneState.IDLE, LaneState.LISTENING) === 0;
  }

  /** Null if the top entry was out of date, and undefined if this lane cannot take it now. */
  #takeTop(idleState: LaneState, straightOn: boolean): Job | null | undefined {
    const lineup = this.#lineup;
    const s = lineup.top;
    let job: Job | null | undefined = null;
    if (tryLock(schedulables, s)) {
      try {
        if (this.#readRank(s)) {
          const [rank, top] = [this.#rank, lineup.topRank];
          const moved = rank.sequence !== top.sequence || rank.level !== top.level || rank.key !== top.key;
          if (moved) return (lineup.remove(s), lineup.add(s, rank), lineup.readTop(), null);
          const sharing = idleState === LaneState.SHARING;
          if ((sharing || this.#seesSharers) && (this.#declined = this.#declines(s, sharing)))
            return undefined;
          job = Job.ofHandler(s, this.#entry, straightOn);
          poke(board, this.#at + BandWord.TAKEN, peek(board, this.#at + BandWord.TAKEN) + 1);
        }
      } finally {
        unlock(schedulables, s);
      }
    } else [this.#awaited, job] = [s, undefined];
    lineup.remove(s);
    lineup.readTop();
    return job;
  }

  /** Writes only what has changed, since every thread that fires reads these words. */
  #publish(): void {
    const at = this.#at;
    const { top, topRank } = this.#lineup;
    if (top !== 0) {
      const { level, key } = topRank;
      if (boardFloats[(at + BandWord.TOP_KEY) >> 1] !== key) boardFloats[(at + BandWord.TOP_KEY) >> 1] = key;
      if (peek(board, at + BandWord.TOP_LEVEL) !== level) store(board, at + BandWord.TOP_LEVEL, level);
    }
    const queued = top === 0 ? 0 : 1;
    if (peek(board, at + BandWord.QUEUED) !== queued) store(board, at + BandWord.QUEUED, queued);
  }
}
