/** One stage's counts, summed over its workers. */
export interface StageStats {
  /** Its `name`, or else its position from 0. An error's `stage` is the same. */
  readonly stage: string | number;
  /** How many threads it runs on. */
  readonly workers: number;
  /** Inputs that it has finished. */
  readonly processed: number;
  /** Results that it has produced. */
  readonly emitted: number;
  /** Records that wait for it. */
  readonly queued: number;
  /** Workers replaced after a death or a timeout. */
  readonly retried: number;
  /** The share of the run, from 0 to 1, that its workers have spent working rather than starting or waiting. */
  readonly load: number;
}

/** A snapshot of a run, from `stats()` or `onProgress`. */
export interface PipelineStats {
  /** Items taken from the source. */
  readonly read: number;
  /** Results given to the caller. */
  readonly delivered: number;
  /** Since it began to be consumed; 0 before that. */
  readonly elapsedMs: number;
  /** In the order in which items pass through them. */
  readonly stages: readonly StageStats[];
  /** The `stage` with the highest load; null until one has worked. */
  readonly bottleneck: string | number | null;
}

export function bottleneckOf(stages: readonly StageStats[]): string | number | null {
  const highest = Math.max(0, ...stages.map(({ load }) => load));
  return stages.find(({ load }) => load > 0 && load === highest)?.stage ?? null;
}
