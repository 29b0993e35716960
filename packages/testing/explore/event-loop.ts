/**
 * A task's simulated event loop. It runs immediates, timers and the results of `Atomics.waitAsync` by the simulated
 * clock.
 */
import { AsyncResource } from 'node:async_hooks';
import { realImmediate } from './interpose.ts';

/** Resolves once every microtask has run, and Node has reported any unhandled rejection. */
export function drainMicrotasks(): Promise<void> {
  return new Promise((resolve) => realImmediate(resolve));
}

export class PendingCallback {
  readonly run: () => void;
  readonly isDue: () => boolean;
  dueMs: number;
  intervalMs: number | null = null;

  /** `run` is called at `dueMs`, or earlier if `isDue()` returns true. */
  constructor(run: () => void, dueMs: number, isDue = (): boolean => false) {
    [this.run, this.dueMs, this.isDue] = [AsyncResource.bind(run), dueMs, isDue];
  }
}

export class EventLoop {
  readonly pending = new Set<PendingCallback>();
  readonly clock: () => number;

  constructor(clock: () => number) {
    this.clock = clock;
  }

  add(pending: PendingCallback): PendingCallback {
    this.pending.add(pending);
    return pending;
  }

  /** Runs the callback that has been due longest. Returns false if none is due. */
  runNext(): boolean {
    const now = this.clock();
    const due = [...this.pending].filter(({ dueMs, isDue }) => dueMs <= now || isDue());
    const [next] = due.sort((a, b) => Math.min(a.dueMs, now) - Math.min(b.dueMs, now));
    if (next === undefined) return false;
    if (next.intervalMs === null) this.pending.delete(next);
    else next.dueMs = now + next.intervalMs;
    next.run();
    return true;
  }

  /**
   * Ignores intervals of 2³⁰ ms or more. They exist only to keep a thread alive, and waiting for them would hide a
   * deadlock.
   */
  nextDeadline(): number {
    const waited = [...this.pending].filter(({ intervalMs }) => (intervalMs ?? 0) < 2 ** 30);
    return waited.reduce((earliest, { dueMs }) => Math.min(earliest, dueMs), Infinity);
  }
}
