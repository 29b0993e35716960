/**
 * Work that has no lane. While there is some, the scheduler worker looks at the lanes now and then, since nothing tells it
 * when a handler blocks in a call that is not Escapement's.
 */
import { nowNs } from '../../base/index.ts';
import { cas, load, store } from '../../memory/index.ts';
import { isSleeping } from '../../os/index.ts';
import { ANY_LEVEL, bandAt, countLanes, dispatch, hasWork, lanesOf, mayStart } from '../state/bands.ts';
import { wakeService } from '../state/dirty-set.ts';
import { BandWord, GlobalWord, Health, LaneState, LaneWord, Limit } from '../state/global-layout.ts';
import { globals } from '../state/memory.ts';

const LOOK_NS = 25_000_000n;

/** A lane counts as blocked when its job is asleep at this many looks in a row; or, where that cannot be told, at more. */
const LOOKS_ASLEEP = 2;
const LOOKS_BLIND = 5;

const BANDS = Array.from({ length: Limit.BANDS }, (_, band) => band);

function needsLane(band: number): boolean {
  return hasWork(band) && load(globals, bandAt(band) + BandWord.HEALTH) !== Health.BROKEN;
}

/** How many looks in a row a lane must seem stuck for; 0 if it does not seem so. */
function looksToStall(at: number, state: LaneState): number {
  if (state === LaneState.LISTENING || state === LaneState.SHARING) {
    return load(globals, at + LaneWord.SIGNALLED) === 1 ? LOOKS_BLIND : 0;
  }
  if (state !== LaneState.ACTIVE) return 0;
  const asleep = isSleeping(load(globals, at + LaneWord.OS_THREAD));
  return asleep === undefined ? LOOKS_BLIND : asleep ? LOOKS_ASLEEP : 0;
}

export class Watchdog {
  /** When it looks next; null while there is nothing to watch. */
  due: bigint | null = null;
  /** For each lane that may be stalled: its count of jobs, and for how many looks that has stood. */
  #suspects = new Map<number, { jobs: number; looks: number }>();
  /** For each band that had work at the last look, its count of jobs then. */
  #taken: (number | undefined)[] = [];

  isWanted(): boolean {
    return this.due === null && load(globals, GlobalWord.WATCHING) === 1;
  }

  lookIfDue(): void {
    if (this.due === null ? !this.isWanted() : nowNs() < this.due) return;
    if (BANDS.some(needsLane)) {
      this.due = nowNs() + LOOK_NS;
      this.#writeOffStalled();
      this.#taken = BANDS.map((band) => (needsLane(band) ? this.#askForLane(band) : undefined));
    } else {
      this.due = null;
      this.#suspects.clear();
      this.#taken = [];
      store(globals, GlobalWord.WATCHING, 0);
    }
    dispatch(ANY_LEVEL, 0);
  }

  /** The lane puts its state right when it next looks for a job. */
  #writeOffStalled(): void {
    const before = this.#suspects;
    this.#suspects = new Map();
    for (const at of BANDS.flatMap(lanesOf)) {
      const [state, jobs] = [load(globals, at + LaneWord.STATE), load(globals, at + LaneWord.JOBS)];
      const enough = looksToStall(at, state);
      if (enough === 0) continue;
      const looks = 1 + (before.get(at)?.jobs === jobs ? before.get(at)!.looks : 0);
      this.#suspects.set(at, { jobs, looks });
      if (looks >= enough) cas(globals, at + LaneWord.STATE, state, LaneState.BLOCKED);
    }
  }

  /** Lanes that share may be declining the job, so they count only while the band makes progress. */
  #askForLane(band: number): number {
    const taken = load(globals, bandAt(band) + BandWord.TAKEN);
    const coming = countLanes(
      band,
      LaneState.STARTING,
      taken === this.#taken[band] ? LaneState.LISTENING : LaneState.SHARING,
    );
    if (coming === 0 && mayStart(band, ANY_LEVEL, 0)) {
      store(globals, bandAt(band) + BandWord.GROW, 1);
      wakeService();
    }
    return taken;
  }
}
