/** A call as its worker knows it, from when the worker takes it until it has returned. */
import { refreshedOnRead } from '../threads/index.ts';
import type { CallId } from './messages.ts';

/** Something that a call awaits, and that its own pool will settle. */
export interface Awaited {
  /** The call that will settle it; or 0. The caller is in a transaction. */
  callAddress(): number;
  /** Ends the wait, because the call that awaits it has been cancelled. */
  abort(reason: unknown): void;
}

/** Told when an execution begins or ceases to wait for its pool. */
export interface AwaitListener {
  onAwait(execution: Execution, isFirst: boolean): void;
  onResume(execution: Execution): void;
}

export class Execution {
  /** The address of its `ExecutionWord`s. */
  readonly record: number;
  /** These three are its call's `CallWord`s. */
  readonly task: number;
  readonly flags: number;
  readonly level: number;
  /** Set if its arguments are in a parcel. */
  id: CallId | null = null;
  /** Its index in its executor's list; -1 once it has finished. */
  position = -1;
  /** See `ExecutionWord.FORK_ID`. */
  forkId = 0;
  isLoading = false;
  cancellation: { readonly reason: unknown } | null = null;
  #controller: AbortController | null = null;
  readonly #listener: AwaitListener;
  #awaited: Set<Awaited> | null = null;
  /** What it awaits and its worker has not yet tried to run, oldest first from `#nextUntried`. */
  #untried: Awaited[] | null = null;
  #nextUntried = 0;

  constructor(record: number, task: number, flags: number, level: number, listener: AwaitListener) {
    this.record = record;
    this.task = task;
    this.flags = flags;
    this.level = level;
    this.#listener = listener;
  }

  /** For `currentSignal()`. `refresh` looks for a cancellation, so that a busy loop which reads the signal sees the abort. */
  signal(refresh: () => void): AbortSignal {
    if (this.#controller !== null) return this.#controller.signal;
    this.#controller = new AbortController();
    refreshedOnRead(this.#controller.signal, refresh);
    if (this.cancellation !== null) this.#controller.abort(this.cancellation.reason);
    return this.#controller.signal;
  }

  /** It also ends the call's waits for its own pool. Otherwise a call that only awaits would outlast its grace. */
  cancel(reason: unknown): void {
    this.cancellation = { reason };
    this.#controller?.abort(reason);
    for (const awaited of [...(this.#awaited ?? [])]) awaited.abort(reason);
  }

  isAwaiting(): boolean {
    return this.#awaited !== null && this.#awaited.size > 0;
  }

  startAwaiting(awaited: Awaited): void {
    (this.#awaited ??= new Set()).add(awaited);
    (this.#untried ??= []).push(awaited);
    this.#listener.onAwait(this, this.#awaited.size === 1);
  }

  stopAwaiting(awaited: Awaited): void {
    if (!this.#awaited?.delete(awaited) || this.#awaited.size > 0) return;
    [this.#untried, this.#nextUntried] = [null, 0];
    this.#listener.onResume(this);
  }

  /** The oldest awaited call that `isQueued` accepts; or 0. Those that it refuses are not looked at again. */
  firstQueuedChild(isQueued: (call: number) => boolean): number {
    const untried = this.#untried ?? [];
    for (; this.#nextUntried < untried.length; this.#nextUntried++) {
      const awaited = untried[this.#nextUntried];
      const call = this.#awaited!.has(awaited) ? awaited.callAddress() : 0;
      if (call !== 0 && isQueued(call)) return call;
    }
    [this.#untried, this.#nextUntried] = [null, 0];
    return 0;
  }
}
