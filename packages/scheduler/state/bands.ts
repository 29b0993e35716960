/**
 * Decides which lane may start a job, and wakes lanes. An ordinary user cannot raise a thread's OS priority, so lanes
 * are kept in fixed bands. Each band has its own queue and its own lock, so a low-priority lane never holds a band lock
 * that an urgent lane needs.
 *
 * A job's *rank* is its *level*, which is a priority, and then its *key*, which a policy other than priority supplies.
 * All bands share `maxActiveLanes()` *permits*. A lane holds a permit while its state is ACTIVE.
 *
 * BAND-1  A lane takes a job only if a permit is free or the job outranks every running job. Work in a higher band goes
 *         first if a lane of that band can be signalled. Otherwise one permit is reserved for that band.
 * BAND-2  A lane sets its state to ACTIVE before it counts the other active lanes. So if two lanes want the last
 *         permit, at least one of them sees the other.
 * BAND-3  A thread that adds work, takes a job or gives up a permit first publishes that change and then calls
 *         `dispatch`, which reads the changes of other threads. So work never waits while a lane that could take it is
 *         idle.
 * BAND-4  A lane publishes its band's queued work before it gives up its permit. A lane that wants the permit checks
 *         for work in higher bands again after it has counted the permits. So the second lane sees either the permit
 *         still held or the queued work.
 */

import { onExplorerReset } from '../../base/index.ts';
import { add, cas, control, ControlWord, exchange, load, store, wakeThread } from '../../memory/index.ts';
import { availableCores, OsMode, osMode, Priority } from '../../os/index.ts';
import { hasDirty, wakeScheduler } from './dirty-set.ts';
import { BandWord, GlobalWord, Health, LaneState, LaneWord, Limit } from './global-layout.ts';
import { globalFloats, globals } from './memory.ts';
import { afterUnlock } from './record-lock.ts';

/** The lowest priority of each band, and the priority at which each band's lanes run in the OS. */
const BAND_FLOORS = [Priority.MIN, Priority.NORM, 23, 32];
export const BAND_PRIORITIES = [Priority.MIN, Priority.NORM, 27, Priority.MAX];
const NORMAL_BAND = 1;

/** A level that outranks every job. It is used for work whose rank is not known. */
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

/** The offset in `globals` of each of the band's lanes. An offset whose state is NONE has no lane at present. */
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

/**
 * How many lanes a band should have: one for each permit, and one spare, but no more than it has handlers. Each lane
 * that is blocked, or that has preempted and so runs without a permit, adds another spare lane.
 */
export function lanesWanted(band: number): number {
  const handlers = load(globals, bandAt(band) + BandWord.HANDLERS);
  const withoutPermit =
    countLanes(band, LaneState.BLOCKED) + Math.max(countLanes(band, LaneState.ACTIVE) - maxActiveLanes(), 0);
  return Math.min(handlers, maxActiveLanes() + Math.min(1 + withoutPermit, Limit.SPARE_LANES));
}

export function liveLanes(band: number): number {
  return countLanes(band, LaneState.STARTING, LaneState.BLOCKED);
}

export function hasWork(band: number): boolean {
  // A lane sets QUEUED before it drains the dirty set, so reading the two in this order misses no work.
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

/** How many permits `band` must leave for work in higher bands; Infinity if `band` must start no job (BAND-1). */
export function permitsReservedAbove(band: number): number {
  let reserved = 0;
  for (let higher = band + 1; higher < Limit.BANDS; higher++) {
    if (!hasWork(higher)) continue;
    if (countLanes(higher, LaneState.IDLE, LaneState.SHARING) > 0) return Infinity;
    if (load(globals, bandAt(higher) + BandWord.HEALTH) === Health.OK) reserved++;
  }
  return reserved;
}

export const enum Admission {
  REFUSED,
  PERMITTED,
  PREEMPTS,
}

/**
 * Decides whether a job of this rank may start (BAND-1). The lane at offset `self` is not counted, and `reserved`
 * permits count as taken. Keys are read with plain loads: a key that is changing can at worst make this one decision
 * wrong.
 */
export function admission(level: number, key: number, self: number, reserved: number): Admission {
  let permitsTaken = reserved;
  let outranksAll = reserved === 0;
  for (let band = 0; band < Limit.BANDS; band++) {
    for (let lane = load(globals, GlobalWord.LANE_COUNTS + band) - 1; lane >= 0; lane--) {
      const at = laneAt(band, lane);
      if (at === self || load(globals, at + LaneWord.STATE) !== LaneState.ACTIVE) continue;
      const otherLevel = load(globals, at + LaneWord.LEVEL);
      permitsTaken++;
      outranksAll &&=
        level > otherLevel || (level === otherLevel && key > globalFloats[(at + LaneWord.KEY) >> 1]);
    }
  }
  if (permitsTaken < maxActiveLanes()) return Admission.PERMITTED;
  return outranksAll && load(globals, GlobalWord.NO_PREEMPTION) === 0
    ? Admission.PREEMPTS
    : Admission.REFUSED;
}

/**
 * Whether the band's most urgent job may start. `level` and `key` are an upper bound on the rank of the handlers in the
 * band's dirty set, which no lane has ranked yet.
 */
export function mayStart(band: number, level: number, key: number): boolean {
  const [at, reserved] = [bandAt(band), permitsReservedAbove(band)];
  if (hasDirty(band) && admission(level, key, 0, reserved) !== Admission.REFUSED) return true;
  if (load(globals, at + BandWord.QUEUED) === 0) return false;
  const top = load(globals, at + BandWord.TOP_LEVEL);
  return admission(top, globalFloats[(at + BandWord.TOP_KEY) >> 1], 0, reserved) !== Admission.REFUSED;
}

function signalLane(at: number): void {
  store(globals, at + LaneWord.SIGNALLED, 1);
  wakeThread(load(globals, at + LaneWord.THREAD));
}

/** Signals every lane whose state is from `first` to `last`. */
export function wakeLanesInState(band: number, first: LaneState, last: LaneState): void {
  for (let lane = load(globals, GlobalWord.LANE_COUNTS + band) - 1; lane >= 0; lane--) {
    const state = load(globals, laneAt(band, lane) + LaneWord.STATE);
    if (state >= first && state <= last) signalLane(laneAt(band, lane));
  }
}

/**
 * Signals the band's first IDLE lane, which will signal the next if there is more work. If no lane is IDLE, signals
 * every lane that waits on its event loop, and returns false.
 */
function signalIdleLane(band: number, includeSharing: boolean): boolean {
  for (let lane = 0, count = load(globals, GlobalWord.LANE_COUNTS + band); lane < count; lane++) {
    const at = laneAt(band, lane);
    if (load(globals, at + LaneWord.STATE) !== LaneState.IDLE) continue;
    signalLane(at);
    // A lane becomes LISTENING before its last read of SIGNALLED, and its event loop may then delay it. So the signal
    // counts only if the lane has not become LISTENING.
    if (load(globals, at + LaneWord.STATE) !== LaneState.LISTENING) return true;
  }
  wakeLanesInState(band, LaneState.IDLE, includeSharing ? LaneState.SHARING : LaneState.LISTENING);
  return false;
}

export function isPaused(pauses = load(globals, GlobalWord.PAUSES)): boolean {
  return (pauses & 1) === 1;
}

/**
 * Keeps jobs from starting until `resumeLanes`. Handlers that are released during the pause then start in rank order,
 * even on a lane that is already awake.
 */
export function pauseLanes(): void {
  add(globals, GlobalWord.PAUSES, 1);
  noteChange();
}

/**
 * Ends the pause, if there is one. It is also called after a scheduler worker dies, since that may have happened during
 * a pause.
 */
export function resumeLanes(): void {
  const pauses = load(globals, GlobalWord.PAUSES);
  if (isPaused(pauses)) cas(globals, GlobalWord.PAUSES, pauses, (pauses + 1) | 0);
  dispatchSoon(ANY_LEVEL, 0);
}

export function alertWatchdog(): void {
  if (load(globals, GlobalWord.WATCHING) === 0 && exchange(globals, GlobalWord.WATCHING, 1) === 0)
    wakeScheduler();
}

/**
 * Signals a lane for the most urgent work, or else has the scheduler worker's watchdog monitor that work (BAND-3).
 * `level` and `key` are as for `mayStart`.
 */
export function wakeLanes(level: number, key: number, includeSharing: boolean): void {
  for (let band = Limit.BANDS - 1; band >= 0; band--) {
    if (!hasWork(band) || isPaused()) continue;
    if (mayStart(band, level, key) && signalIdleLane(band, includeSharing)) return;
    if (load(globals, bandAt(band) + BandWord.HEALTH) !== Health.BROKEN) alertWatchdog();
  }
}

export function noteChange(): void {
  add(globals, GlobalWord.CHANGES, 1);
}

/** Counts a change in CHANGES, and then calls `wakeLanes`. */
export function dispatch(level: number, key: number, includeSharing = true): void {
  noteChange();
  wakeLanes(level, key, includeSharing);
}

/** The highest rank passed to `dispatchSoon` since the last dispatch. Level 0 means that no dispatch is pending. */
const pendingRank = { level: 0, key: 0 };
onExplorerReset(() => (pendingRank.level = 0));

function dispatchPending(): void {
  const { level, key } = pendingRank;
  pendingRank.level = 0;
  if (level !== 0) dispatch(level, key);
}

/**
 * Cancels the pending dispatch. For a lane that has released a handler and is about to look for work itself, because
 * looking for work also ends in a `dispatch`.
 */
export function skipDispatch(): void {
  noteChange();
  pendingRank.level = 0;
}

/** Calls `dispatch` as soon as this thread holds no lock. Several requests become one call, with the highest rank. */
export function dispatchSoon(level: number, key: number): void {
  const alreadyPending = pendingRank.level !== 0;
  if (level > pendingRank.level || (level === pendingRank.level && key > pendingRank.key)) {
    pendingRank.level = level;
    pendingRank.key = key;
  }
  if (!alreadyPending) afterUnlock(dispatchPending);
}
