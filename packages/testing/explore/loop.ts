/** A task's event loop, on the stage's clock: its immediates, its timers and its calls of `Atomics.waitAsync`. */
import { AsyncResource } from 'node:async_hooks';
import { realImmediate } from './interpose.ts';

/** Resolves once every microtask has run, and Node has reported any unhandled rejection. */
export function drainMicrotasks(): Promise<void> {
  return new Promise((resolve) => realImmediate(resolve));
}

export class Pending {
  readonly run: () => void;
  readonly isDue: () => boolean;
  dueMs: number;
  everyMs: number | null = null;

  /** It runs at `dueMs`, or as soon as `isDue`. */
  constructor(run: () => void, dueMs: number, isDue = (): boolean => false) {
    [this.run, this.dueMs, this.isDue] = [AsyncResource.bind(run), dueMs, isDue];
  }
}

export class Loop {
  readonly pending = new Set<Pending>();
  readonly clock: () => number;

  constructor(clock: () => number) {
    this.clock = clock;
  }

  add(pending: Pending): Pending {
    this.pending.add(pending);
    return pending;
  }

  /** Runs the callback that has been due longest. Returns false if none is due. */
  runNext(): boolean {
    const now = this.clock();
    const due = [...this.pending].filter(({ dueMs, isDue }) => dueMs <= now || isDue());
    const [next] = due.sort((a, b) => Math.min(a.dueMs, now) - Math.min(b.dueMs, now));
    if (next === undefined) return false;
    if (next.everyMs === null) this.pending.delete(next);
    else next.dueMs = now + next.everyMs;
    next.run();
    return true;
  }

  /** An interval of weeks only keeps a thread alive, and waiting for it would hide a deadlock. */
  nextDeadline(): number {
    const waited = [...this.pending].filter(({ everyMs }) => (everyMs ?? 0) < 2 ** 30);
    return waited.reduce((earliest, { dueMs }) => Math.min(earliest, dueMs), Infinity);
  }
}
