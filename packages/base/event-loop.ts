/** Sharing this thread's event loop. */
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers';
import { loadingContext } from './async-context.ts';
import { onExplorerReset } from './explorer-reset.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

/** How long a chain of async calls that all succeed at once may keep timers and I/O waiting. */
const MAX_TURN_MS = 4;

let anchor: NodeJS.Timeout | undefined;

/** A pending `Atomics.waitAsync` does not keep a thread alive, so this does. */
export function keepAlive(alive: boolean): void {
  anchor ??= loadingContext.run(() => setInterval(() => {}, MAX_TIMER_MS)); // Or it would keep a caller's stores for good.
  if (alive) anchor.ref();
  else anchor.unref();
}

/** `setTimeout` for any delay, and never early. Returns a function that cancels it. */
export function after(delayMs: number, callback: () => void): () => void {
  const dueMs = performance.now() + delayMs;
  const arm = (ms: number): NodeJS.Timeout => setTimeout(check, Math.min(Math.ceil(ms), MAX_TIMER_MS));
  const check = (): void => {
    const leftMs = dueMs - performance.now();
    if (leftMs > 0) timer = arm(leftMs);
    else callback();
  };
  let timer = arm(Math.max(delayMs, 0));
  return () => clearTimeout(timer);
}

let turnStartMs = 0;
let nextTurn: Promise<void> | null = null;
onExplorerReset(() => (nextTurn = null));

/** Null, or a promise to await if this turn of the event loop has gone on too long. */
export function overdueTurn(nowMs = performance.now()): Promise<void> | null {
  if (nextTurn !== null) return nowMs - turnStartMs > MAX_TURN_MS ? nextTurn : null;
  turnStartMs = nowMs;
  nextTurn = new Promise((resolve) =>
    setImmediate(() => {
      nextTurn = null;
      resolve();
    }),
  );
  return null;
}

const BRISK_MS = 0.02;
/** A slow loop too may ask twice in a row, as when it has just given way. */
const MIN_STREAK = 8;

/**
 * `overdueTurn` for a loop whose steps may cost little more than reading the clock. While the steps come quickly, it reads the
 * clock once in `stepsPerReading`. So a loop that turns slow all at once may take that many steps before it yields.
 */
export class TurnTimer {
  readonly #stepsPerReading: number;
  #lastMs = -Infinity;
  #streak = 0;
  #skips = 0;

  constructor(stepsPerReading = 4) {
    this.#stepsPerReading = stepsPerReading;
  }

  overdue(): Promise<void> | null {
    if (this.#skips > 0) {
      this.#skips--;
      return null;
    }
    const nowMs = performance.now();
    const turn = overdueTurn(nowMs);
    if (turn !== null || nowMs - this.#lastMs >= BRISK_MS) this.#streak = 0;
    else if (this.#streak < MIN_STREAK) this.#streak++;
    else this.#skips = this.#stepsPerReading - 1;
    this.#lastMs = nowMs;
    return turn;
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
