/** One stage's counts, summed over its workers. */
export interface StageStats {
  /** The stage's `name`, or else its position, counting from 0. An error's `stage` has the same value. */
  readonly stage: string | number;
  /** The number of threads that the stage runs on. */
  readonly workers: number;
  /** Inputs that the stage has finished. */
  readonly processed: number;
  /** Results that the stage has produced. */
  readonly emitted: number;
  /** Entries that are waiting in the stage's input. */
  readonly queued: number;
  /** Workers replaced after a death or a timeout. */
  readonly retried: number;
  /**
   * The fraction of the run, from 0 to 1, that the stage's workers have spent working rather than starting or waiting.
   */
  readonly load: number;
}

/** A snapshot of a run, from `stats()` or `onProgress`. */
export interface PipelineStats {
  /** Items taken from the source. */
  readonly read: number;
  /** Results given to the caller. */
  readonly delivered: number;
  /** The time since the pipeline began to be consumed, or 0 before that. */
  readonly elapsedMs: number;
  /** The stages, in the order in which items pass through them. */
  readonly stages: readonly StageStats[];
  /** The `stage` with the highest load, or null until some stage has done work. */
  readonly bottleneck: string | number | null;
}

export function bottleneckOf(stages: readonly StageStats[]): string | number | null {
  const highest = Math.max(0, ...stages.map(({ load }) => load));
  return stages.find(({ load }) => load > 0 && load === highest)?.stage ?? null;
}
