/**
 * Blocking. A thread sleeps on its own park word, so a wake-up, an interrupt and a timeout all meet here.
 *
 * PARK-1  A waiter arms its park word, registers in its wait sets, makes another attempt, and then sleeps. So the waker
 *         for any change after that attempt finds the word armed.
 * PARK-2  An attempt follows every sleep, so a timeout is reported only after a last attempt.
 * PARK-3  If an exclusive waiter leaves after a wake-up without completing another attempt, it passes the wake-up on.
 */
import { performance } from 'node:perf_hooks';
import { checkDuration, type Duration, nowStamp, onExplorerReset, stampAt } from '../base/index.ts';
import { add, exchange, load, store, wait as sleep } from './atomics.ts';
import { control } from './control.ts';
import { ControlWord, ParkState, slotAt, SlotWord, WaitSetWord } from './layout.ts';
import { RUNTIME_BLOCKER } from './recording/blocker.ts';
import { EntryIndex, ownInfo } from './recording/thread-info.ts';
import { TraceType } from './recording/trace-layout.ts';
import { traceWait, tracing } from './recording/trace-log.ts';
import { spinner } from './spin.ts';
import { checkInterrupt, checkInterruptOnEntry, selfId, slotOf, takeExpiry } from './thread-table.ts';
import { PENDING, type Pending, type Wait } from './wait.ts';

export interface BlockOptions {
  /** The default is true. The runtime's own waits pass false, which leaves the interrupt flag for the user's next call. */
  readonly interruptible?: boolean;
  /** True if the time limit is not a user's timeout, as in a sleep. An injected timeout then does not apply. */
  readonly isSleep?: boolean;
  /** How long to pause before the first attempt of the spin, so that the other thread can get ahead. */
  readonly firstPauseMs?: number;
  /** A number from `nextArrival`, for a wait that keeps its position in FIFO order across several calls of `block`. */
  readonly arrival?: number;
  /** Called before each sleep, after the last attempt. It must not block. */
  readonly beforeSleep?: () => void;
  /** Called before each sleep. Returns the `performance.now()` time at which to attempt again even without a wake-up. */
  readonly wakeByMs?: () => number;
}

export function nextArrival(): number {
  return add(control, ControlWord.NEXT_ARRIVAL, 1);
}

/** Notified when this thread parks in an interruptible call, and when that call stops waiting. It must not block or throw. */
export interface ParkListener {
  asleep(timed: boolean): void;
  awake(): void;
}

/**
 * The listeners are added by the scheduler (to record that a job or a lane is blocked), by threads/unstarted-warning.ts (to
 * warn of a missing `start()`) and by the explorer. `park` cannot import them, because they are in later layers that
 * import this one, and most of them apply only to some threads.
 */
const parkListeners: ParkListener[] = [];

export function addParkListener(listener: ParkListener): void {
  parkListeners.push(listener);
}

/**
 * Call this on entry to a user's timed call. Checks the timeout and, if the call can block, the interrupt flag. Returns
 * the timeout in milliseconds.
 */
export function enterTimed(timeout: Duration): number {
  const timeoutMs = checkDuration(timeout, 'timeout');
  if (timeoutMs > 0) checkInterruptOnEntry();
  return timeoutMs;
}

/**
 * Runs a user's blocking call from start to end: the entry checks, the first attempt and the wait. Returns PENDING on
 * timeout.
 */
export function waitBlocking<T>(wait: Wait<T>, timeout: Duration): T | Pending {
  const timeoutMs = enterTimed(timeout);
  const result = wait.attempt();
  return result === PENDING ? block(wait, timeoutMs) : result;
}

/** Blocks until `wait` succeeds, after the caller's own first attempt has failed. Returns PENDING on timeout. */
export function block<T>(wait: Wait<T>, timeoutMs: number, options: BlockOptions = {}): T | Pending {
  if (timeoutMs <= 0) return PENDING;
  const startMs = performance.now();
  const deadlineMs = startMs + timeoutMs;
  const result =
    wait.sets.length === 0 ? PENDING : spinner.spin(wait, startMs, deadlineMs, options.firstPauseMs ?? 0);
  if (result !== PENDING) return result;
  const outcome = park(wait, startMs, deadlineMs, options);
  if (wait.likelyShort && outcome !== PENDING) spinner.slept(performance.now() - startMs);
  return outcome;
}

/** The last wait that passed its own `arrival`, and the stamp at which it began. That wait may continue in another call. */
const lastWait = { arrival: NaN, since: 0 };
onExplorerReset(() => (lastWait.arrival = NaN));

function startStampOf({ arrival }: BlockOptions, startMs: number): number {
  if (arrival === undefined) return stampAt(startMs);
  if (arrival !== lastWait.arrival) [lastWait.arrival, lastWait.since] = [arrival, stampAt(startMs)];
  return lastWait.since;
}

function park<T>(wait: Wait<T>, startMs: number, deadlineMs: number, options: BlockOptions): T | Pending {
  const { interruptible = true, arrival = nextArrival() } = options;
  const slot = slotOf(selfId());
  const at = slotAt(slot);
  const blocker = wait.blocker ?? RUNTIME_BLOCKER;
  const since = startStampOf(options, startMs);
  const mayExpire = deadlineMs < Infinity && interruptible && !options.isSleep;

  let hasUnusedWakeUp = false;
  let notifiedListeners = false;
  let slept = false;
  try {
    for (;;) {
      const ticket = ((load(control, at + SlotWord.PARK) & ~ParkState.MASK) + ParkState.MASK + 1) | 0;
      store(control, at + SlotWord.EXCLUSIVE_IN, wait.exclusive ? wait.sets[0].key : 0);
      store(control, at + SlotWord.ARRIVAL, arrival);
      store(control, at + SlotWord.PARK, ticket | ParkState.ARMED);
      try {
        for (const set of wait.sets) set.register(WaitSetWord.PARKED, slot);
        // @fault park-recheck
        const result = wait.attempt(); // PARK-1
        if (result !== PENDING) return result;
        if (interruptible) checkInterrupt();
        if (mayExpire && takeExpiry()) deadlineMs = 0;
        options.beforeSleep?.();
        // Published before each sleep, since an attempt may itself have blocked and overwritten the entry.
        ownInfo.entries!.publishWait(EntryIndex.BLOCKING, blocker, 1, since);
        if (tracing && !slept) traceWait(TraceType.BLOCK, blocker, 0, stampAt(startMs), Infinity);
        slept = true;
        store(control, at + SlotWord.ASLEEP_ON, ticket | ParkState.ARMED);
        if (interruptible && parkListeners.length > 0) {
          notifiedListeners = true;
          for (const listener of parkListeners) listener.asleep(deadlineMs < Infinity);
        }
        const untilMs = Math.min(deadlineMs, options.wakeByMs?.() ?? Infinity);
        sleep(control, at + SlotWord.PARK, ticket | ParkState.ARMED, untilMs - performance.now());
      } finally {
        hasUnusedWakeUp =
          (exchange(control, at + SlotWord.PARK, ticket) & ParkState.MASK) !== ParkState.ARMED;
      }
      if (interruptible) checkInterrupt();
      const late = performance.now() >= deadlineMs;
      const result = wait.attempt(); // PARK-2
      hasUnusedWakeUp = false;
      if (result !== PENDING || late) return result;
    }
  } finally {
    if (slept) ownInfo.entries!.unpublish(EntryIndex.BLOCKING);
    if (slept && tracing) traceWait(TraceType.BLOCK, blocker, 0, stampAt(startMs), nowStamp());
    for (const set of wait.sets) set.unregister(WaitSetWord.PARKED, slot);
    // @fault pass-on-wake-up
    if (hasUnusedWakeUp && wait.exclusive) wait.sets[0].wakeWithSpare(); // PARK-3
    if (notifiedListeners) for (const listener of parkListeners) listener.awake();
  }
}
