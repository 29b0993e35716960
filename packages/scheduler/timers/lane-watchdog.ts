/**
 * Monitors work that has no lane. While there is such work, the scheduler worker checks the lanes every
 * CHECK_INTERVAL_NS, since it gets no notification when a handler blocks in a call that is not Escapement's.
 */
import { nowNs } from '../../base/index.ts';
import { cas, load, store } from '../../memory/index.ts';
import { isSleeping } from '../../os/index.ts';
import { ANY_LEVEL, bandAt, countLanes, dispatch, hasWork, lanesOf, mayStart } from '../state/bands.ts';
import { wakeService } from '../state/dirty-set.ts';
import { BandWord, GlobalWord, Health, LaneState, LaneWord, Limit } from '../state/global-layout.ts';
import { globals } from '../state/memory.ts';

const CHECK_INTERVAL_NS = 25_000_000n;

/**
 * A lane counts as blocked when its job is asleep at CHECKS_IF_ASLEEP checks in a row. Where the watchdog cannot tell
 * whether the job is asleep, it waits for CHECKS_IF_UNKNOWN checks.
 */
const CHECKS_IF_ASLEEP = 2;
const CHECKS_IF_UNKNOWN = 5;

const BANDS = Array.from({ length: Limit.BANDS }, (_, band) => band);

function needsLane(band: number): boolean {
  return hasWork(band) && load(globals, bandAt(band) + BandWord.HEALTH) !== Health.BROKEN;
}

/** For how many checks in a row the lane must seem stalled to count as blocked; 0 if it does not seem stalled now. */
function checksUntilBlocked(at: number, state: LaneState): number {
  if (state === LaneState.LISTENING || state === LaneState.SHARING) {
    return load(globals, at + LaneWord.SIGNALLED) === 1 ? CHECKS_IF_UNKNOWN : 0;
  }
  if (state !== LaneState.ACTIVE) return 0;
  const asleep = isSleeping(load(globals, at + LaneWord.OS_THREAD));
  return asleep === undefined ? CHECKS_IF_UNKNOWN : asleep ? CHECKS_IF_ASLEEP : 0;
}

export class Watchdog {
  /** The time of the next check; null while there is no work to monitor. */
  due: bigint | null = null;
  /** For each lane that may be stalled: its count of jobs, and for how many checks that count has not changed. */
  #suspects = new Map<number, { jobs: number; checks: number }>();
  /** For each band that had work at the last check, how many jobs its lanes had taken by then. */
  #jobsTaken: (number | undefined)[] = [];

  isWanted(): boolean {
    return this.due === null && load(globals, GlobalWord.WATCHING) === 1;
  }

  checkIfDue(): void {
    if (this.due === null ? !this.isWanted() : nowNs() < this.due) return;
    if (BANDS.some(needsLane)) {
      this.due = nowNs() + CHECK_INTERVAL_NS;
      this.#setStalledToBlocked();
      this.#jobsTaken = BANDS.map((band) => (needsLane(band) ? this.#askForLane(band) : undefined));
    } else {
      this.due = null;
      this.#suspects.clear();
      this.#jobsTaken = [];
      store(globals, GlobalWord.WATCHING, 0);
    }
    dispatch(ANY_LEVEL, 0);
  }

  /** Sets stalled lanes to BLOCKED. Such a lane corrects its own state when it next looks for a job. */
  #setStalledToBlocked(): void {
    const before = this.#suspects;
    this.#suspects = new Map();
    for (const at of BANDS.flatMap(lanesOf)) {
      const [state, jobs] = [load(globals, at + LaneWord.STATE), load(globals, at + LaneWord.JOBS)];
      const needed = checksUntilBlocked(at, state);
      if (needed === 0) continue;
      const checks = 1 + (before.get(at)?.jobs === jobs ? before.get(at)!.checks : 0);
      this.#suspects.set(at, { jobs, checks });
      if (checks >= needed) cas(globals, at + LaneWord.STATE, state, LaneState.BLOCKED);
    }
  }

  /**
   * Asks the service for another lane if none is available, and returns the band's count of jobs taken. SHARING lanes
   * may be declining the job, so they count as available only while the band makes progress.
   */
  #askForLane(band: number): number {
    const jobsTaken = load(globals, bandAt(band) + BandWord.TAKEN);
    const available = countLanes(
      band,
      LaneState.STARTING,
      jobsTaken === this.#jobsTaken[band] ? LaneState.LISTENING : LaneState.SHARING,
    );
    if (available === 0 && mayStart(band, ANY_LEVEL, 0)) {
      store(globals, bandAt(band) + BandWord.GROW, 1);
      wakeService();
    }
    return jobsTaken;
  }
}
