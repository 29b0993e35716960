import { State, type Stretch } from '../report/index.ts';

/** Where several states hold at once, the timeline shows the one that comes first in this list. */
const PRECEDENCE = [State.UNKNOWN, State.BLOCKED, State.RUNNING, State.AWAITING, State.IDLE];

/** Steps through the stretches of one state. Where they overlap, the oldest that has not ended is the one shown. */
class StretchCursor {
  readonly #stretches: Stretch[];
  #next = 0;

  constructor(stretches: Stretch[]) {
    this.#stretches = stretches.sort((a, b) => a[0] - b[0]);
  }

  /** Returns the first stretch that ends after `time`. `time` must not decrease from call to call. */
  from(time: number): Stretch | undefined {
    while (this.#stretches[this.#next]?.[1] <= time) this.#next++;
    return this.#stretches[this.#next];
  }
}

/**
 * Turns stretches that may overlap into a sequence that covers `start` to `end` with no gap or overlap. Time that no
 * stretch covers gets the state RUNNING, and the text whose index is `running`.
 */
export function flattenStretches(
  start: number,
  end: number,
  stretches: readonly Stretch[],
  running: number,
): Stretch[] {
  const cursors = PRECEDENCE.map(
    (state) => new StretchCursor(stretches.filter((each) => each[3] === state && each[1] > each[0])),
  );
  const flattened: Stretch[] = [];
  for (let time = start; time < end;) {
    const piece: Stretch = [time, end, running, State.RUNNING];
    for (const cursor of cursors) {
      const next = cursor.from(time);
      if (next === undefined) continue;
      piece[1] = Math.min(piece[1], next[0] > time ? next[0] : next[1]);
      if (next[0] > time) continue;
      [piece[2], piece[3]] = [next[2], next[3]];
      break;
    }
    flattened.push(piece);
    time = piece[1];
  }
  return flattened;
}
