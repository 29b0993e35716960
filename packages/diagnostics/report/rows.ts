/** The rows of the timeline: how each is painted, and what its tooltip says about a point in time. */
import { duration } from '../dump/units.ts';
import { CallBars, hasFailed } from './calls.ts';
import { type BufferTrack, type Mark, type Span, State, STATES, type ThreadTrack } from './data.ts';
import { count } from './dom.ts';
import { addCoverage, paintCaption, type View, xOf } from './view.ts';

export interface Row {
  readonly name: string;
  readonly note: string;
  readonly height: number;
  paint(context: CanvasRenderingContext2D, view: View, color: (name: string) => string): void;
  /** Returns the tooltip's lines. A mark counts if it is within `toleranceUs` of `time`. */
  describe(time: number, toleranceUs: number): string[];
}

const MARKS_HEIGHT = 11;
const STATES_HEIGHT = 18;
const JOBS_HEIGHT = 5;
const MARGIN = 5;
const DEPTH_HEIGHT = 40;
const MAX_LISTED = 4;

/** Calls `paint` once for each pixel that has at least one mark. */
function forEachMarkedPixel(marks: readonly Mark[], view: View, paint: (x: number) => void): void {
  for (const x of new Set(marks.map(([time]) => Math.round(xOf(view, time))))) {
    if (x >= 0 && x <= view.width) paint(Math.min(x, view.width - 1));
  }
}

export function total(marks: readonly Mark[]): number {
  return marks.reduce((sum, mark) => sum + mark[2], 0);
}

export function threadRow(track: ThreadTrack, texts: readonly string[]): Row {
  const { stretches, jobs, calls, releases, misses, overruns } = track;
  const hasMarks = releases.length + misses.length + overruns.length > 0;
  const top = MARGIN + (hasMarks ? MARKS_HEIGHT : 0);
  const lifetimeUs = stretches.at(-1)![1] - stretches[0][0];
  const running = stretches.reduce(
    (sum, [start, end, , state]) => sum + (state === State.RUNNING ? end - start : 0),
    0,
  );
  const [missed, failed] = [total(misses), calls.filter(hasFailed).length];
  const callBars = new CallBars(calls, texts);
  const callsTop = top + STATES_HEIGHT + (jobs.length > 0 ? JOBS_HEIGHT : 0);
  const notes = [
    `${Math.round((100 * running) / lifetimeUs)}% running`,
    missed > 0 && `${count(missed)} missed`,
    calls.length > 0 && `${count(calls.length)} ${calls.length === 1 ? 'call' : 'calls'}`,
    failed > 0 && `${count(failed)} failed`,
  ];

  const paint: Row['paint'] = (context, view, color) => {
    // A pixel that has several states is shared among them, so a busy thread shows its load.
    const shares = STATES.map(() => new Float32Array(view.width));
    for (const [start, end, , state] of stretches) addCoverage(shares[state], view, start, end);
    const filled = new Float32Array(view.width);
    STATES.forEach((name, state) => {
      context.fillStyle = color(name);
      shares[state].forEach((share, x) => {
        if (share > 0)
          context.fillRect(x, top + STATES_HEIGHT * (1 - (filled[x] += share)), 1, STATES_HEIGHT * share);
      });
    });
    context.fillStyle = color('caption');
    for (const [start, end, text, state] of stretches)
      if (state !== State.RUNNING)
        paintCaption(context, view, texts[text], start, end, top + STATES_HEIGHT - 5);
    callBars.paint(context, view, color, callsTop);

    const inJob = new Float32Array(view.width);
    for (const [start, end] of jobs) addCoverage(inJob, view, start, Math.max(end, start + 1));
    context.fillStyle = color('job');
    inJob.forEach(
      (share, x) => share > 0 && context.fillRect(x, top + STATES_HEIGHT + 1, 1, JOBS_HEIGHT - 1),
    );
    context.fillStyle = color('release');
    forEachMarkedPixel(releases, view, (x) => context.fillRect(x, top - 5, 1, 5));
    for (const [marks, name] of [
      [overruns, 'overrun'],
      [misses, 'miss'],
    ] as const) {
      context.fillStyle = color(name);
      forEachMarkedPixel(marks, view, (x) =>
        context.fill(new Path2D(`M${x} ${top}l-5 ${-MARKS_HEIGHT}h10z`)),
      );
    }
  };

  const describe: Row['describe'] = (time, toleranceUs) => {
    const spans = (list: readonly (readonly [...Span, ...unknown[]])[], prefix: string): string[] =>
      list
        .filter(([start, end]) => start <= time && time < end)
        .slice(0, MAX_LISTED)
        .map(([start, end, text]) => `${prefix}${texts[text]}: ${duration(end - start)}`);
    const near = (marks: readonly Mark[], what: string): string[] => {
      const found = marks.filter(([at]) => Math.abs(at - time) <= toleranceUs);
      const names = [...new Set(found.map(([, text]) => texts[text]))].slice(0, MAX_LISTED);
      return found.length === 0 ? [] : [`${what}: ${count(total(found))} of ${names.join(', ')}`];
    };
    const state = spans(stretches, '');
    return [
      ...state,
      ...spans(track.awaits, '').filter((text) => !state.includes(text)),
      ...spans(jobs, 'job of '),
      ...callBars.describe(time, toleranceUs),
      ...near(releases, 'releases'),
      ...near(misses, 'missed deadlines'),
      ...near(overruns, 'overruns'),
    ];
  };

  return {
    name: track.name,
    note: notes.filter((note) => note !== false).join(', '),
    height: Math.max(callsTop + callBars.height + MARGIN, 34),
    paint,
    describe,
  };
}

export function bufferRow({ name, capacity, samples, end }: BufferTrack): Row {
  const peak = samples.reduce((maxDepth, [, depth]) => Math.max(maxDepth, depth), 0);
  return {
    name,
    note: `peak ${count(peak)} of ${count(capacity)}`,
    height: DEPTH_HEIGHT + 2 * MARGIN,
    paint(context, view, color) {
      // The top of the row is the buffer's peak depth. Each pixel shows the greatest depth in the time that it covers.
      const maxDepth = new Float32Array(view.width).fill(-1);
      samples.forEach(([time, depth], i) => {
        const right = Math.min(xOf(view, samples[i + 1]?.[0] ?? end), view.width - 1);
        for (let x = Math.max(Math.floor(xOf(view, time)), 0); x <= right; x++)
          maxDepth[x] = Math.max(maxDepth[x], depth);
      });
      const [some, full] = [color('depth'), color('full')];
      maxDepth.forEach((depth, x) => {
        if (depth < 0) return;
        const height = 1 + (depth / Math.max(peak, 1)) * (DEPTH_HEIGHT - 1);
        context.fillStyle = depth >= Math.max(capacity, 1) ? full : some;
        context.fillRect(x, MARGIN + DEPTH_HEIGHT - height, 1, height);
      });
    },
    describe(time) {
      const sample = time <= end ? samples.findLast(([at]) => at <= time) : undefined;
      return sample === undefined ? [] : [`depth ${count(sample[1])} of ${count(capacity)}`];
    },
  };
}
