/** All that a pipeline knows of running a stage elsewhere, and all that such a place knows of the pipeline. */
import { show, typeError } from '../base/index.ts';
import type { TaskAddress } from '../modules/index.ts';
import type { StageKind } from './worker.ts';

/** Where a stage runs, for its `on` option. Get one from `nats()` in `escapement/nats`. */
export abstract class Placement {
  declare private readonly placement: never;

  /** @internal The most items that a session can have unfinished. */
  abstract readonly maxItems: number;

  /** @internal Called for each run of each stage. It does not call `outlet` before it returns. */
  abstract open(work: RemoteWork, outlet: Outlet): Session;
}

export interface RemoteWork {
  readonly stage: string | number;
  readonly kind: StageKind;
  readonly task: TaskAddress;
  readonly args: readonly unknown[];
  readonly timeoutMs: number;
  /** Undefined if the user left it to the placement. */
  readonly retries: number | undefined;
}

export interface Session {
  /** Throws if the item cannot be sent. `id` counts from 0, and `index` is its position in the source, for messages. */
  send(id: number, item: unknown, index: number): void;
  usage(): Usage;
  /** Withdraws what is unfinished. It takes a bounded time, never rejects, and may be called again. */
  close(): Promise<void>;
}

export interface Usage {
  readonly workers: number;
  readonly retried: number;
  readonly busyMs: number;
}

/** Takes each of an item's results once and in order. Different items may come in any order. */
export interface Outlet {
  /** A map has one result, and a filter has one boolean. `last` finishes the item. */
  give(id: number, results: readonly unknown[], last: boolean): void;
  /** Calls back once the next stage has room for all that the item has given. It replaces an earlier callback. */
  whenTaken(id: number, callback: () => void): void;
  fail(error: unknown, id?: number): void;
}

export function checkPlacement(on: unknown): Placement {
  if (on instanceof Placement) return on;
  throw typeError(`on must come from nats() in 'escapement/nats', not be ${show(on)}.`);
}
