/** The rows of the timeline: how each is painted, and what it says of a point. */
import { duration } from '../dump/units.ts';
import { type BufferLine, type Mark, type Span, State, STATES, type ThreadLine } from './data.ts';
import { count } from './dom.ts';

/** The times that are in sight, across so many pixels. */
export interface View {
  start: number;
  end: number;
  width: number;
}

export interface Row {
  readonly name: string;
  readonly note: string;
  readonly height: number;
  paint(pen: CanvasRenderingContext2D, view: View, color: (name: string) => string): void;
  /** `slack` is the time that a few pixels cover. */
  describe(time: number, slack: number): string[];
}

const MARKS_HEIGHT = 11;
const BAND_HEIGHT = 18;
const JOBS_HEIGHT = 5;
const MARGIN = 5;
const DEPTH_HEIGHT = 40;
const NARROWEST_CAPTION = 48;
const MAX_LISTED = 4;

export function xOf({ start, end, width }: View, time: number): number {
  return ((time - start) / (end - start)) * width;
}

/** Adds to each pixel the share of it that a span covers. */
function cover(shares: Float32Array, view: View, start: number, end: number): void {
  const [left, right] = [Math.max(xOf(view, start), 0), Math.min(xOf(view, end), view.width)];
  for (let x = Math.floor(left); x < right; x++) shares[x] += Math.min(right, x + 1) - Math.max(left, x);
}

/** Calls `paint` once for each pixel that has any. */
function eachMarked(marks: readonly Mark[], view: View, paint: (x: number) => void): void {
  for (const x of new Set(marks.map(([time]) => Math.round(xOf(view, time))))) {
    if (x >= 0 && x <= view.width) paint(Math.min(x, view.width - 1));
  }
}

export function total(marks: readonly Mark[]): number {
  return marks.reduce((sum, mark) => sum + mark[2], 0);
}

export function threadRow(line: ThreadLine, texts: readonly string[]): Row {
  const { stretches, jobs, releases, misses, overruns } = line;
  const hasMarks = releases.length + misses.length + overruns.length > 0;
  const top = MARGIN + (hasMarks ? MARKS_HEIGHT : 0);
  const life = stretches.at(-1)![1] - stretches[0][0];
  const running = stretches.reduce(
    (sum, [start, end, , state]) => sum + (state === State.RUNNING ? end - start : 0),
    0,
  );
  const missed = total(misses);

  const paint: Row['paint'] = (pen, view, color) => {
    // A pixel that has several states is shared among them, so a busy thread shows its load.
    const shares = STATES.map(() => new Float32Array(view.width));
    for (const [start, end, , state] of stretches) cover(shares[state], view, start, end);
    const filled = new Float32Array(view.width);
    STATES.forEach((name, state) => {
      pen.fillStyle = color(name);
      shares[state].forEach((share, x) => {
        if (share > 0)
          pen.fillRect(x, top + BAND_HEIGHT * (1 - (filled[x] += share)), 1, BAND_HEIGHT * share);
      });
    });
    pen.fillStyle = color('caption');
    for (const [start, end, text, state] of stretches) {
      const [left, right] = [Math.max(xOf(view, start), 0), Math.min(xOf(view, end), view.width)];
      if (right - left < NARROWEST_CAPTION || state === State.RUNNING) continue;
      const fits = pen.measureText(texts[text]).width < right - left - 10;
      if (fits) pen.fillText(texts[text], left + 5, top + BAND_HEIGHT - 5);
    }

    const inJob = new Float32Array(view.width);
    for (const [start, end] of jobs) cover(inJob, view, start, Math.max(end, start + 1));
    pen.fillStyle = color('job');
    inJob.forEach((share, x) => share > 0 && pen.fillRect(x, top + BAND_HEIGHT + 1, 1, JOBS_HEIGHT - 1));
    pen.fillStyle = color('release');
    eachMarked(releases, view, (x) => pen.fillRect(x, top - 5, 1, 5));
    for (const [marks, name] of [
      [overruns, 'overrun'],
      [misses, 'miss'],
    ] as const) {
      pen.fillStyle = color(name);
      eachMarked(marks, view, (x) => pen.fill(new Path2D(`M${x} ${top}l-5 ${-MARKS_HEIGHT}h10z`)));
    }
  };

  const describe: Row['describe'] = (time, slack) => {
    const spans = (list: readonly (readonly [...Span, ...unknown[]])[], prefix: string): string[] =>
      list
        .filter(([start, end]) => start <= time && time < end)
        .slice(0, MAX_LISTED)
        .map(([start, end, text]) => `${prefix}${texts[text]}: ${duration(end - start)}`);
    const near = (marks: readonly Mark[], what: string): string[] => {
      const found = marks.filter(([at]) => Math.abs(at - time) <= slack);
      const names = [...new Set(found.map(([, text]) => texts[text]))].slice(0, MAX_LISTED);
      return found.length === 0 ? [] : [`${what}: ${count(total(found))} of ${names.join(', ')}`];
    };
    const state = spans(stretches, '');
    return [
      ...state,
      ...spans(line.awaits, '').filter((text) => !state.includes(text)),
      ...spans(jobs, 'job of '),
      ...near(releases, 'releases'),
      ...near(misses, 'missed deadlines'),
      ...near(overruns, 'overruns'),
    ];
  };

  return {
    name: line.name,
    note: `${Math.round((100 * running) / life)}% running${missed > 0 ? `, ${count(missed)} missed` : ''}`,
    height: Math.max(top + BAND_HEIGHT + (jobs.length > 0 ? JOBS_HEIGHT : 0) + MARGIN, 34),
    paint,
    describe,
  };
}

export function bufferRow({ name, capacity, samples, end }: BufferLine): Row {
  const peak = samples.reduce((most, [, depth]) => Math.max(most, depth), 0);
  return {
    name,
    note: `peak ${count(peak)} of ${count(capacity)}`,
    height: DEPTH_HEIGHT + 2 * MARGIN,
    paint(pen, view, color) {
      // The row's top is its peak, and each pixel shows the most that it had.
      const most = new Float32Array(view.width).fill(-1);
      samples.forEach(([time, depth], i) => {
        const right = Math.min(xOf(view, samples[i + 1]?.[0] ?? end), view.width - 1);
        for (let x = Math.max(Math.floor(xOf(view, time)), 0); x <= right; x++)
          most[x] = Math.max(most[x], depth);
      });
      const [some, full] = [color('depth'), color('full')];
      most.forEach((depth, x) => {
        if (depth < 0) return;
        const height = 1 + (depth / Math.max(peak, 1)) * (DEPTH_HEIGHT - 1);
        pen.fillStyle = depth >= capacity ? full : some;
        pen.fillRect(x, MARGIN + DEPTH_HEIGHT - height, 1, height);
      });
    },
    describe(time) {
      const sample = time <= end ? samples.findLast(([at]) => at <= time) : undefined;
      return sample === undefined ? [] : [`depth ${count(sample[1])} of ${count(capacity)}`];
    },
  };
}
