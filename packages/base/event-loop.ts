/** Helpers for this thread's event loop: keeping it alive, setting timers, and yielding to it. */
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers';
import { loadingContext } from './async-context.ts';
import { onExplorerReset } from './explorer-reset.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

/** How long a chain of async calls that all succeed at once may keep timers and I/O waiting. */
const MAX_TURN_MS = 4;

let keepAliveTimer: NodeJS.Timeout | undefined;

/** Sets whether a timer keeps this thread alive. A pending `Atomics.waitAsync` does not keep a thread alive by itself. */
export function keepAlive(alive: boolean): void {
  // Created in `loadingContext`, or the timer would retain the first caller's `AsyncLocalStorage` stores for ever.
  keepAliveTimer ??= loadingContext.run(() => setInterval(() => {}, MAX_TIMER_MS));
  if (alive) keepAliveTimer.ref();
  else keepAliveTimer.unref();
}

/** Like `setTimeout`, but takes a delay of any length and never fires early. Returns a function that cancels the timer. */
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

/** Calls `callback` once, if this thread's event loop runs out of work. Returns a function that cancels the call. */
export function whenLoopEmpties(callback: () => void): () => void {
  process.once('beforeExit', callback);
  setImmediate(() => {}); // Node emits 'beforeExit' again only if the event loop has had work since the last time.
  return () => void process.off('beforeExit', callback);
}

let turnStartMs = 0;
let nextTurn: Promise<void> | null = null;
onExplorerReset(() => (nextTurn = null));

/** Returns a promise to await if this turn of the event loop has lasted longer than `MAX_TURN_MS`, and otherwise null. */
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

/** A step that takes less time than this counts as fast. */
const FAST_STEP_MS = 0.02;
/**
 * How many fast steps in a row `TurnTimer` must see before it skips readings of the clock. One is not enough: a slow
 * loop may also call twice in quick succession, as when it has just yielded.
 */
const MIN_FAST_STEPS = 8;

/**
 * `overdueTurn` for a loop whose steps may cost little more than reading the clock. While the steps are fast, the timer
 * reads the clock only once in `stepsPerReading` steps. So a loop that suddenly becomes slow may take that many steps
 * before it yields.
 */
export class TurnTimer {
  readonly #stepsPerReading: number;
  #lastMs = -Infinity;
  #fastSteps = 0;
  #readingsToSkip = 0;

  constructor(stepsPerReading = 4) {
    this.#stepsPerReading = stepsPerReading;
  }

  overdue(): Promise<void> | null {
    if (this.#readingsToSkip > 0) {
      this.#readingsToSkip--;
      return null;
    }
    const nowMs = performance.now();
    const turn = overdueTurn(nowMs);
    if (turn !== null || nowMs - this.#lastMs >= FAST_STEP_MS) this.#fastSteps = 0;
    else if (this.#fastSteps < MIN_FAST_STEPS) this.#fastSteps++;
    else this.#readingsToSkip = this.#stepsPerReading - 1;
    this.#lastMs = nowMs;
    return turn;
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
