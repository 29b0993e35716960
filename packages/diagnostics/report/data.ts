/**
 * The timeline, from which both the trace file and the report are made. Times are whole microseconds since the program
 * began.
 */

export const STATES = ['running', 'blocked', 'awaiting', 'idle', 'unknown'] as const;

/** A position in STATES. */
export const enum State {
  RUNNING,
  BLOCKED,
  AWAITING,
  IDLE,
  /** The thread's records for this time were lost. */
  UNKNOWN,
}

/** `text` is a position in `Timeline.texts`. */
export type Span = [start: number, end: number, text: number];
export type Stretch = [start: number, end: number, text: number, state: State];
export type Mark = [time: number, text: number, count: number];

/** How a pool's call ended. It is `unknown` if the record of its end was lost. */
export type Ending =
  | 'returned'
  | 'threw'
  | `${'cancelled' | 'timed out'}${'' | ', worker terminated'}`
  | 'worker died'
  | 'unfinished'
  | 'unknown';

/** `task` and `pool` are positions in `Timeline.texts`. */
export type Call = [start: number, end: number, task: number, pool: number, waited: number, ending: Ending];

export interface ThreadTrack {
  /** Node's `threadId`. */
  readonly id: number;
  readonly name: string;
  readonly kind: string;
  /** The thread's states over its lifetime, in order, with no gap or overlap. */
  readonly stretches: Stretch[];
  /** Awaits, jobs and calls may overlap. Each list from here on is sorted by start time. */
  readonly awaits: Span[];
  readonly jobs: Span[];
  /** A call comes before those that are nested in it. */
  readonly calls: Call[];
  readonly releases: Mark[];
  readonly misses: Mark[];
  readonly overruns: Mark[];
}

/** A buffer, or a pool's queue. */
export interface BufferTrack {
  readonly name: string;
  readonly capacity: number;
  /** Each depth holds until the next sample. */
  readonly samples: [time: number, depth: number][];
  readonly end: number;
}

/** Times are microseconds, with fractions. */
export interface Histogram {
  readonly title: string;
  readonly count: number;
  readonly p50: number;
  readonly p99: number;
  readonly max: number;
  /** In order, on a logarithmic scale. */
  readonly buckets: [from: number, to: number, count: number][];
}

export interface Timeline {
  readonly command: string;
  /** How the program ended, such as "exit code 0". */
  readonly outcome: string;
  /** `start` is above 0 if older records have been dropped. */
  readonly start: number;
  readonly end: number;
  readonly texts: string[];
  readonly threads: ThreadTrack[];
  readonly buffers: BufferTrack[];
  readonly histograms: Histogram[];
  /** Counts for the whole run, including the records that were dropped as too old. */
  readonly totals: Readonly<Record<'jobs' | 'misses' | 'overruns' | 'calls' | 'failedCalls', number>>;
  /** A sentence for each kind of thing that is missing. */
  readonly dropped: string[];
  /** The last `dump()`. */
  readonly dump: string;
}
