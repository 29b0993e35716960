import { State, type Stretch } from '../report/index.ts';

/** Where several states hold at once, the first of these shows. */
const PRECEDENCE = [State.UNKNOWN, State.BLOCKED, State.RUNNING, State.AWAITING, State.IDLE];

/** Stretches of one state, in order, of which the oldest that has not ended speaks for all. */
class Layer {
  readonly #stretches: Stretch[];
  #next = 0;

  constructor(stretches: Stretch[]) {
    this.#stretches = stretches.sort((a, b) => a[0] - b[0]);
  }

  /** The first that ends after `time`, which never goes back. */
  from(time: number): Stretch | undefined {
    while (this.#stretches[this.#next]?.[1] <= time) this.#next++;
    return this.#stretches[this.#next];
  }
}

/** Divides a life among stretches that may overlap. What none covers is running, and has the text `running`. */
export function divide(
  start: number,
  end: number,
  stretches: readonly Stretch[],
  running: number,
): Stretch[] {
  const layers = PRECEDENCE.map(
    (state) => new Layer(stretches.filter((each) => each[3] === state && each[1] > each[0])),
  );
  const divided: Stretch[] = [];
  for (let time = start; time < end;) {
    const piece: Stretch = [time, end, running, State.RUNNING];
    for (const layer of layers) {
      const next = layer.from(time);
      if (next === undefined) continue;
      piece[1] = Math.min(piece[1], next[0] > time ? next[0] : next[1]);
      if (next[0] > time) continue;
      [piece[2], piece[3]] = [next[2], next[3]];
      break;
    }
    divided.push(piece);
    time = piece[1];
  }
  return divided;
}
