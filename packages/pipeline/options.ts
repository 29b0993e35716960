import {
  checkArray,
  checkDuration,
  checkInteger,
  checkOptions,
  checkSignal,
  checkType,
  type Duration,
  rangeError,
} from '../base/index.ts';
import { checkMaxBytes, MAX_SIZE } from '../buffer/index.ts';
import { addressOf, type TaskAddress } from '../modules/index.ts';
import { checkScheduling, type PriorityParameters } from '../scheduler/index.ts';
import { MAX_STARTED } from '../threads/index.ts';
import { checkPlacement, type Placement } from './placement.ts';
import type { PipelineStats } from './stats.ts';
import type { StageKind } from './worker.ts';

/** The second argument of `pipeline()`, which applies to every stage. */
export interface PipelineOptions {
  /** Stops the pipeline, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called ten times a second while the pipeline runs, and once more when it completes. */
  onProgress?: (stats: PipelineStats) => void;
  /**
   * The size of the largest item, and the most bytes of results that may be queued for each worker. The default is 64
   * MiB, and the limit is 1 GiB.
   */
  maxBytes?: number;
  /**
   * When the pipeline stops early, how long its workers get to finish their items and clean-ups before they are
   * terminated. The default is 1,000 ms. With 0 they are terminated at once.
   */
  grace?: Duration;
}

/** The second argument of `map`, `filter` and `flatMap`. */
export interface StageOptions<Args extends unknown[] = unknown[]> {
  /** The number of threads. The default is the number of usable cores. */
  workers?: number;
  /** With `false`, results are passed on as soon as they are ready. The default keeps the order of the inputs. */
  ordered?: boolean;
  /**
   * How many results may wait for the next stage. For the first stage, it also limits how many inputs are read ahead
   * from the source. The default is 256.
   */
  capacity?: number;
  /** The priority of the stage's threads. The default is the normal priority. */
  priority?: number | PriorityParameters;
  /** Extra arguments, which the task receives after the item. Each worker gets them once, as a thread gets its `args`. */
  args?: Args;
  /** The longest that the task may run on one item. A worker that runs for longer is terminated. */
  timeout?: Duration;
  /** How many times an item is run again after its worker has died or timed out. The default is 0. */
  retries?: number;
  /** The stage's name in `stats()` and in errors. The default is the stage's position, counting from 0. */
  name?: string;
  /** Runs the stage on other machines: see `nats()` in `escapement/nats`. `workers` and `priority` then have no effect. */
  on?: Placement;
}

export interface StagePlan {
  readonly kind: StageKind;
  readonly task: TaskAddress;
  readonly workers: number | undefined;
  readonly ordered: boolean;
  readonly capacity: number;
  readonly priority: number | PriorityParameters | undefined;
  readonly args: readonly unknown[];
  readonly timeoutMs: number;
  readonly retries: number;
  /** False if `retries` is the default. */
  readonly retriesGiven: boolean;
  readonly name: string | undefined;
  readonly on: Placement | undefined;
}

export const DEFAULT_CAPACITY = 256;

const DEFAULT_GRACE_MS = 1000;

export type RunOptions = Omit<PipelineOptions, 'grace'> & { maxBytes: number; graceMs: number };

export function checkPipelineOptions(options: PipelineOptions | undefined): RunOptions {
  const {
    signal,
    onProgress,
    maxBytes,
    grace = DEFAULT_GRACE_MS,
  } = checkOptions(options, ['signal', 'onProgress', 'maxBytes', 'grace'], 'pipeline()');
  if (onProgress !== undefined) checkType(onProgress, 'function', 'onProgress');
  const graceMs = checkDuration(grace, 'grace');
  if (graceMs < 0)
    throw rangeError(`grace must be 0 or more, not ${graceMs}. Use 0 to terminate workers at once.`);
  return { signal: checkSignal(signal), onProgress, maxBytes: checkMaxBytes(maxBytes), graceMs };
}

export function planStage(kind: StageKind, task: unknown, options: StageOptions | undefined): StagePlan {
  const address = addressOf(task, `${kind}()`);
  const known = [
    'workers',
    'ordered',
    'capacity',
    'priority',
    'args',
    'timeout',
    'retries',
    'name',
    'on',
  ] as const;
  const checked = checkOptions(options, known, `${kind}()`);
  const {
    workers,
    ordered = true,
    capacity = DEFAULT_CAPACITY,
    args = [],
    timeout = Infinity,
    retries = 0,
  } = checked;
  const timeoutMs = checkDuration(timeout, 'timeout');
  if (timeoutMs <= 0) {
    throw rangeError(`A stage's timeout must be above 0, not ${timeout}. Leave it out for no limit.`);
  }
  return {
    kind,
    task: address,
    workers: workers === undefined ? undefined : checkInteger(workers, 'workers', 1, MAX_STARTED),
    ordered: checkType(ordered, 'boolean', 'ordered'),
    capacity: checkInteger(capacity, 'capacity', 1, MAX_SIZE),
    priority: checked.priority === undefined ? undefined : checkScheduling(checked.priority),
    args: checkArray(args, 'args'),
    timeoutMs,
    retries: checkInteger(retries, 'retries', 0, Number.MAX_SAFE_INTEGER),
    retriesGiven: checked.retries !== undefined,
    name: checked.name === undefined ? undefined : checkType(checked.name, 'string', 'name'),
    on: checked.on === undefined ? undefined : checkPlacement(checked.on),
  };
}
