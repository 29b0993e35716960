/** The interface between a pipeline and a transport, such as NATS, that runs a stage on other machines. */
import { show, typeError } from '../base/index.ts';
import type { TaskAddress } from '../modules/index.ts';
import type { StageKind } from './worker.ts';

/** Where a stage runs, for its `on` option. Get one from `nats()` in `escapement/nats`. */
export abstract class Placement {
  declare private readonly placement: never;

  /** @internal The most items that a session can have unfinished. */
  abstract readonly maxItems: number;

  /** @internal Called for each run of each stage. It does not call `sink` before it returns. */
  abstract open(work: RemoteWork, sink: ResultSink): Session;
}

export interface RemoteWork {
  readonly stage: string | number;
  readonly kind: StageKind;
  readonly task: TaskAddress;
  readonly args: readonly unknown[];
  readonly timeoutMs: number;
  /** Undefined if the user did not set `retries`. The placement then applies its own default. */
  readonly retries: number | undefined;
}

export interface Session {
  /**
   * Throws if the item cannot be sent. `id` counts from 0. `index` is the item's position in the source, for error
   * messages.
   */
  send(id: number, item: unknown, index: number): void;
  usage(): Usage;
  /** Cancels the unfinished items. It takes a bounded time, never rejects, and may be called again. */
  close(): Promise<void>;
}

export interface Usage {
  readonly workers: number;
  readonly retried: number;
  readonly busyMs: number;
}

/** Receives each of an item's results once and in order. The results of different items may arrive in any order. */
export interface ResultSink {
  /** A map has one result, and a filter has one boolean. `last` finishes the item. */
  addResults(id: number, results: readonly unknown[], last: boolean): void;
  /**
   * Calls `callback` once all the item's results so far have been posted to the next stage. It replaces any earlier
   * callback for the item.
   */
  whenDrained(id: number, callback: () => void): void;
  fail(error: unknown, id?: number): void;
}

export function checkPlacement(on: unknown): Placement {
  if (on instanceof Placement) return on;
  throw typeError(`on must come from nats() in 'escapement/nats', not be ${show(on)}.`);
}
