/** A pool worker's calls, as bars below its states. Calls that overlap are on different levels, the oldest on top. */
import { duration } from '../dump/units.ts';
import type { Call } from './data.ts';
import { count } from './dom.ts';
import { addCoverage, paintCaption, type View, xOf } from './view.ts';

const LEVEL_HEIGHT = 15;
/** The last level also takes all the calls that would be below it. */
const MAX_LEVELS = 8;
const MAX_LISTED = 8;
const MIN_GAPPED_PIXELS = 4;

export function hasFailed([, , , , , ending]: Call): boolean {
  return ending !== 'returned' && ending !== 'unfinished' && ending !== 'unknown';
}

function levelsOf(calls: readonly Call[]): Call[][] {
  const levels: Call[][] = [];
  for (const call of calls) {
    const free = levels.findIndex((level) => level.at(-1)![1] <= call[0]);
    (levels[free >= 0 ? free : Math.min(levels.length, MAX_LEVELS - 1)] ??= []).push(call);
  }
  return levels;
}

export class CallBars {
  readonly height: number;
  readonly #calls: readonly Call[];
  readonly #levels: Call[][];
  readonly #texts: readonly string[];

  constructor(calls: readonly Call[], texts: readonly string[]) {
    this.#calls = calls;
    this.#levels = levelsOf(calls);
    this.#texts = texts;
    this.height = this.#levels.length * LEVEL_HEIGHT;
  }

  paint(context: CanvasRenderingContext2D, view: View, color: (name: string) => string, top: number): void {
    for (const [i, level] of this.#levels.entries()) {
      const y = top + i * LEVEL_HEIGHT + 1;
      // Failures are painted last, so that one shows among thousands of calls in the same pixel.
      for (const [name, calls] of [
        ['call', level],
        ['failed', level.filter(hasFailed)],
      ] as const) {
        const shares = new Float32Array(view.width);
        for (const [start, end] of calls) addCoverage(shares, view, start, Math.max(end, start + 1));
        context.fillStyle = color(name);
        shares.forEach((share, x) => share > 0 && context.fillRect(x, y, 1, LEVEL_HEIGHT - 1));
      }
      const wide = level.filter(([start, end]) => xOf(view, end) - xOf(view, start) >= MIN_GAPPED_PIXELS);
      for (const [start] of wide) context.clearRect(Math.floor(xOf(view, start)), y, 1, LEVEL_HEIGHT - 1);
      context.fillStyle = color('caption');
      let captionedTo = -Infinity;
      for (const call of wide) {
        const [start, end, task, , , ending] = call;
        if (start < captionedTo) continue;
        const name = this.#texts[task];
        const captions = ending === 'returned' ? [name] : [`${name}: ${ending}`, name];
        if (captions.some((text) => paintCaption(context, view, text, start, end, y + LEVEL_HEIGHT - 4)))
          captionedTo = end;
      }
    }
  }

  /** The tooltip's lines. If no call spans `time`, they are for the calls within `toleranceUs`, failures first. */
  describe(time: number, toleranceUs: number): string[] {
    const within = (us: number): Call[] =>
      this.#calls.filter(([start, end]) => start - us <= time && time < end + us);
    const spanning = within(0);
    const found =
      spanning.length > 0
        ? spanning
        : within(toleranceUs).sort((a, b) => Number(hasFailed(b)) - Number(hasFailed(a)));
    const lines = found
      .slice(0, MAX_LISTED)
      .map(
        ([start, end, task, , waitedUs, ending]) =>
          `call of ${this.#texts[task]}: waited ${duration(waitedUs)}, ran ${duration(end - start)}, ${ending}`,
      );
    return found.length > MAX_LISTED ? [...lines, `and ${count(found.length - MAX_LISTED)} more`] : lines;
  }
}
