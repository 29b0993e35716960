/**
 * `currentSignal()`: AbortSignals that follow this thread's interrupt flag.
 *
 * SIGNAL-1  A signal is due to abort if the flag is set, or has been cleared since the signal was made. Aborting leaves
 *           the flag alone, so the next blocking call still throws.
 * SIGNAL-2  A due signal aborts when the event loop answers the doorbell, or when code reads the signal's state. So a
 *           busy loop sees the abort, and the user's listeners never run in the middle of a blocking call.
 * SIGNAL-3  This thread sets WATCHED before it reads the flag, and an interrupter sets the flag before it reads WATCHED.
 *           So either this thread sees the flag, or its doorbell rings.
 */
import { loadingContext, onExplorerReset, RTInterrupted } from '../base/index.ts';
import {
  load,
  ownInfo,
  PENDING,
  self,
  StatusWord,
  store,
  storePlain,
  tryAgain,
  type Wait,
  waitFor,
} from '../memory/index.ts';

interface Watch {
  readonly controller: AbortController;
  /** `self.interruptsTaken` when the signal was made. */
  readonly interruptsTaken: number;
  readonly isOver: () => boolean;
}

const MIN_PRUNE_SIZE = 16;

/** The signals that have not aborted. */
const watches = new Set<Watch>();
let pruneSize = MIN_PRUNE_SIZE;
/** The async wait for an interrupt, while it is pending. */
let interruptWait: Wait<true> | undefined;
let threadSignal: AbortSignal | undefined;
let signalSource: (() => AbortSignal | undefined) | undefined;
let closed = false;

onExplorerReset(() => {
  watches.clear();
  interruptWait = threadSignal = undefined;
  storePlain(self.status, StatusWord.WATCHED, 0);
});

/**
 * Returns an AbortSignal for the running pool call, pipeline item, handler job or thread, to give to `fetch`, `execFile` and the
 * like. It aborts with an `RTInterrupted` when the thread is interrupted, as by `interrupt()`, `shutdown()` or a
 * pipeline's stop.
 *
 * In a pool call it aborts when that call is cancelled or times out, with an `AbortError` or a `TimeoutError`.
 *
 * The abort does not clear the interrupt flag. Once a blocking call or `RealtimeThread.interrupted()` has cleared the
 * flag, a thread gets a fresh signal.
 */
export function currentSignal(): AbortSignal {
  const signal = signalSource?.();
  if (signal !== undefined) return signal;
  if (threadSignal === undefined || (threadSignal.aborted && !isFlagSet())) threadSignal = interruptSignal();
  return threadSignal;
}

/** While `source` returns a signal, `currentSignal()` returns that signal and not the thread's own. */
export function setSignalSource(source: () => AbortSignal | undefined): void {
  signalSource = source;
}

/** Makes a signal that aborts at this thread's pending or next interrupt, unless its work `isOver` by then. */
export function interruptSignal(isOver = (): boolean => false): AbortSignal {
  const watch = { controller: new AbortController(), interruptsTaken: self.interruptsTaken, isOver };
  const { signal } = watch.controller;
  if (closed) return signal;
  if (watches.size >= pruneSize) {
    for (const old of watches) if (old.isOver()) watches.delete(old);
    pruneSize = Math.max(2 * watches.size, MIN_PRUNE_SIZE);
  }
  watches.add(watch);
  awaitInterrupt();
  abortIfDue(watch);
  return refreshedOnRead(signal, () => abortIfDue(watch));
}

/** Has every read of the signal's state first call `refresh`, which may abort the signal (SIGNAL-2). */
export function refreshedOnRead(signal: AbortSignal, refresh: () => void): AbortSignal {
  const read = (key: 'aborted' | 'reason' | 'throwIfAborted'): unknown => {
    refresh();
    return Reflect.get(AbortSignal.prototype, key, signal);
  };
  return Object.defineProperties(signal, {
    aborted: { get: () => read('aborted'), configurable: true },
    reason: { get: () => read('reason'), configurable: true },
    throwIfAborted: { get: () => read('throwIfAborted'), configurable: true },
  });
}

/** Whether `error` is an `RTInterrupted`, or the `AbortError` in which Node wraps one that is a signal's reason. */
export function isInterruption(error: unknown): boolean {
  if (error instanceof RTInterrupted) return true;
  return error instanceof Error && error.name === 'AbortError' && error.cause instanceof RTInterrupted;
}

/** For a worker that is ending. Aborts the signals that are due, and makes `currentSignal()` one that never aborts. */
export function closeSignals(): void {
  watches.forEach(abortIfDue);
  watches.clear();
  closed = true;
  threadSignal = signalSource = undefined;
  if (interruptWait !== undefined) tryAgain(interruptWait);
}

function isFlagSet(): boolean {
  return load(self.status, StatusWord.INTERRUPTED) !== 0;
}

/** SIGNAL-1 */
function isDue(watch: Watch): boolean {
  return watch.interruptsTaken !== self.interruptsTaken || isFlagSet();
}

function abortIfDue(watch: Watch): void {
  if (isDue(watch) && watches.delete(watch) && !watch.isOver())
    watch.controller.abort(new RTInterrupted('The thread was interrupted.'));
}

function awaitInterrupt(): void {
  if (interruptWait !== undefined) return;
  store(self.status, StatusWord.WATCHED, 1); // SIGNAL-3
  const { interruptsTaken } = self;
  const wait: Wait<true> = (interruptWait = {
    attempt: () => closed || interruptsTaken !== self.interruptsTaken || isFlagSet() || PENDING,
    sets: [],
    exclusive: false,
    // A task may await nothing but the abort. A plain thread must still be able to exit, and a lane stays alive anyway.
    background: ownInfo.identity.kind !== 'thread',
  });
  // The wait outlasts its first caller, whose async context it would otherwise retain and give to every listener.
  void loadingContext.run(async () => {
    await waitFor(wait, undefined, 'Watching for an interrupt');
    interruptWait = undefined;
    watches.forEach(abortIfDue);
    if (watches.size > 0) awaitInterrupt();
  });
}
