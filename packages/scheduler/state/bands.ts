/**
 * Which lane may start a job. An ordinary user cannot raise a thread's OS priority, so lanes are kept in fixed bands,
 * each with its own queue and its own lock: a slow lane never holds a lock that an urgent one needs.
 *
 * A job's *rank* is its level, which is a priority, and then its key, which a policy other than priority supplies.
 *
 * BAND-1  A lane takes a job only if a seat is free or the job outranks all that run. Work in a higher band goes first if a
 *         lane there can be called, and otherwise has a seat kept for it.
 * BAND-2  A lane says that it is ACTIVE before it counts the others, so of two that want the last seat, one sees the other.
 * BAND-3  Whoever adds work, takes a job or gives up a seat calls `dispatch` after saying so. Each reads what the others
 *         wrote first, so work never waits beside a lane that could take it.
 * BAND-4  A lane shows its band's work before it gives up its seat, and one that wants the seat looks for higher work again
 *         after it has counted the seats. So it sees that work in one place or the other.
 */

import { onExplorerReset } from '../../base/index.ts';
import { add, cas, control, ControlWord, exchange, load, store, wakeThread } from '../../memory/index.ts';
import { availableCores, OsMode, osMode, Priority } from '../../os/index.ts';
import { hasDirty, wakeScheduler } from './dirty-set.ts';
import { BandWord, GlobalWord, Health, LaneState, LaneWord, Limit } from './global-layout.ts';
import { globalFloats, globals } from './memory.ts';
import { afterUnlock } from './record-lock.ts';

/** The lowest priority of each band, and the priority at which its lanes run in the OS. */
const BAND_FLOORS = [Priority.MIN, Priority.NORM, 23, 32];
export const BAND_PRIORITIES = [Priority.MIN, Priority.NORM, 27, Priority.MAX];
const NORMAL_BAND = 1;

/** Outranks every job: for work whose rank is not known. */
export const ANY_LEVEL = Priority.MAX + 1;

export function bandOf(level: number): number {
  if (level === Priority.NORM || osMode() === OsMode.OFF) return NORMAL_BAND;
  return BAND_FLOORS.findLastIndex((floor) => floor <= level);
}

export function bandAt(band: number): number {
  return GlobalWord.BANDS + band * BandWord.SIZE;
}

export function laneAt(band: number, lane: number): number {
  return GlobalWord.LANES + (band * Limit.BAND_LANES + lane) * LaneWord.SIZE;
}

/** Where each lane that a band may have is on the board. */
export function lanesOf(band: number): number[] {
  return Array.from({ length: load(globals, GlobalWord.LANE_COUNTS + band) }, (_, lane) =>
    laneAt(band, lane),
  );
}

let cores = 0;

export function maxActiveLanes(): number {
  return (
    load(globals, GlobalWord.MAX_ACTIVE_LANES) ||
    Math.min(load(control, ControlWord.CORES) || (cores ||= availableCores()), Limit.ACTIVE_LANES)
  );
}

/** How many lanes a band keeps: one for each seat, and a spare. Each lane that is blocked or preempts needs a stand-in. */
export function lanesWanted(band: number): number {
  const handlers = load(globals, bandAt(band) + BandWord.HANDLERS);
  const unseated =
    countLanes(band, LaneState.BLOCKED) + Math.max(countLanes(band, LaneState.ACTIVE) - maxActiveLanes(), 0);
  return Math.min(handlers, maxActiveLanes() + Math.min(1 + unseated, Limit.SPARE_LANES));
}

export function liveLanes(band: number): number {
  return countLanes(band, LaneState.STARTING, LaneState.BLOCKED);
}

export function hasWork(band: number): boolean {
  // A lane sets QUEUED before it drains the marks, so reading in this order misses nothing.
  return hasDirty(band) || load(globals, bandAt(band) + BandWord.QUEUED) === 1;
}

/** How many of a band's lanes are in a state from `first` to `last`. */
export function countLanes(band: number, first: LaneState, last = first): number {
  let count = 0;
  for (let lane = load(globals, GlobalWord.LANE_COUNTS + band) - 1; lane >= 0; lane--) {
    const state = load(globals, laneAt(band, lane) + LaneWord.STATE);
    if (state >= first && state <= last) count++;
  }
  return count;
}

/** The seats that a band must leave for work in higher ones; Infinity if it must start nothing (BAND-1). */
export function permitsReservedAbove(band: number): number {
  let kept = 0;
  for (let higher = band + 1; higher < Limit.BANDS; higher++) {
    if (!hasWork(higher)) continue;
    if (countLanes(higher, LaneState.IDLE, LaneState.SHARING) > 0) return Infinity;
    if (load(globals, bandAt(higher) + BandWord.HEALTH) === Health.OK) kept++;
  }
  return kept;
}

export const enum Admission {
  REFUSED,
  PERMITTED,
  PREEMPTS,
}

/** For a job of this rank, not counting the lane at `self` (BAND-1). A key that is read in mid-change costs one turn. */
export function admission(level: number, key: number, self: number, kept: number): Admission {
  let taken = kept;
  let outranksAll = kept === 0;
  for (let band = 0; band < Limit.BANDS; band++) {
    for (let lane = load(globals, GlobalWord.LANE_COUNTS + band) - 1; lane >= 0; lane--) {
      const at = laneAt(band, lane);
      if (at === self || load(globals, at + LaneWord.STATE) !== LaneState.ACTIVE) continue;
      const its = load(globals, at + LaneWord.LEVEL);
      taken++;
      outranksAll &&= level > its || (level === its && key > globalFloats[(at + LaneWord.KEY) >> 1]);
    }
  }
  if (taken < maxActiveLanes()) return Admission.PERMITTED;
  return outranksAll && load(globals, GlobalWord.NO_PREEMPTION) === 0
    ? Admission.PREEMPTS
    : Admission.REFUSED;
}

/** Whether the band's best job may start, if what has been marked there has at most this rank. */
export function mayStart(band: number, level: number, key: number): boolean {
  const [at, kept] = [bandAt(band), permitsReservedAbove(band)];
  if (hasDirty(band) && admission(level, key, 0, kept) !== Admission.REFUSED) return true;
  if (load(globals, at + BandWord.QUEUED) === 0) return false;
  const top = load(globals, at + BandWord.TOP_LEVEL);
  return admission(top, globalFloats[(at + BandWord.TOP_KEY) >> 1], 0, kept) !== Admission.REFUSED;
}

function call(at: number): void {
  store(globals, at + LaneWord.SIGNALLED, 1);
  wakeThread(load(globals, at + LaneWord.THREAD));
}

/** Calls every lane whose state is from `first` to `last`. */
export function wakeLanesInState(band: number, first: LaneState, last: LaneState): void {
  for (let lane = load(globals, GlobalWord.LANE_COUNTS + band) - 1; lane >= 0; lane--) {
    const state = load(globals, laneAt(band, lane) + LaneWord.STATE);
    if (state >= first && state <= last) call(laneAt(band, lane));
  }
}

/** Calls the first idle lane, which calls the next. Failing that, it calls all that listen, and returns false. */
function callLane(band: number, sharersToo: boolean): boolean {
  for (let lane = 0, count = load(globals, GlobalWord.LANE_COUNTS + band); lane < count; lane++) {
    const at = laneAt(band, lane);
    if (load(globals, at + LaneWord.STATE) !== LaneState.IDLE) continue;
    call(at);
    // A lane changes its state before its last look at CALLED, and may then be held up on its event loop.
    if (load(globals, at + LaneWord.STATE) !== LaneState.LISTENING) return true;
  }
  wakeLanesInState(band, LaneState.IDLE, sharersToo ? LaneState.SHARING : LaneState.LISTENING);
  return false;
}

export function isPaused(pauses = load(globals, GlobalWord.PAUSES)): boolean {
  return (pauses & 1) === 1;
}

/** Until `resumeLanes`, no job starts. So handlers that are released meanwhile start by rank, even on a lane that is awake. */
export function pauseLanes(): void {
  add(globals, GlobalWord.PAUSES, 1);
  noteChange();
}

/** Also for whoever takes over from a scheduler worker, which may have died in a pause or not. */
export function resumeLanes(): void {
  const pauses = load(globals, GlobalWord.PAUSES);
  if (isPaused(pauses)) cas(globals, GlobalWord.PAUSES, pauses, (pauses + 1) | 0);
  dispatchSoon(ANY_LEVEL, 0);
}

export function alertWatchdog(): void {
  if (load(globals, GlobalWord.WATCHING) === 0 && exchange(globals, GlobalWord.WATCHING, 1) === 0)
    wakeScheduler();
}

/** Gets a lane for the most urgent work, or else has the scheduler worker watch it (BAND-3). The rank is as for `mayStart`. */
export function wakeLanes(level: number, key: number, sharersToo: boolean): void {
  for (let band = Limit.BANDS - 1; band >= 0; band--) {
    if (!hasWork(band) || isPaused()) continue;
    if (mayStart(band, level, key) && callLane(band, sharersToo)) return;
    if (load(globals, bandAt(band) + BandWord.HEALTH) !== Health.BROKEN) alertWatchdog();
  }
}

export function noteChange(): void {
  add(globals, GlobalWord.CHANGES, 1);
}

/** `wakeLanes`, after a change. */
export function dispatch(level: number, key: number, sharersToo = true): void {
  noteChange();
  wakeLanes(level, key, sharersToo);
}

const best = { level: 0, key: 0 };
onExplorerReset(() => (best.level = 0));

function dispatchBest(): void {
  const { level, key } = best;
  best.level = 0;
  if (level !== 0) dispatch(level, key);
}

/** For a lane that has released a handler, and is about to look for work itself. That ends in a `dispatch` too. */
export function skipDispatch(): void {
  noteChange();
  best.level = 0;
}

/** `dispatch`, once, when no lock is held. */
export function dispatchSoon(level: number, key: number): void {
  const asked = best.level !== 0;
  if (level > best.level || (level === best.level && key > best.key)) {
    best.level = level;
    best.key = key;
  }
  if (!asked) afterUnlock(dispatchBest);
}
