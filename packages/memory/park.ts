/**
 * Blocking. A thread sleeps on its own park word, so a wake-up, an interrupt and a timeout all meet here.
 *
 * PARK-1  Arm, announce, look again, sleep. Whatever changes after the look finds the word armed.
 * PARK-2  An attempt follows every sleep, so a timeout is reported only after a last try.
 * PARK-3  A waiter that leaves with a wake-up that no later attempt has answered passes it on.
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
  /** False for the runtime's own waits, which leave the flag for the user's next call. The default is true. */
  readonly interruptible?: boolean;
  /** True if the time is no timeout of the user's, as in a sleep. An injected timeout then leaves it alone. */
  readonly isSleep?: boolean;
  /** How long to leave the other side alone before looking again. */
  readonly firstPauseMs?: number;
  /** From `nextArrival`, for a wait that keeps its place in line across several calls. */
  readonly arrival?: number;
  /** Called after the last look before each sleep. It must not block. */
  readonly beforeSleep?: () => void;
  /** Asked before each sleep: when to look again, by `performance.now()`, even if nothing wakes it. */
  readonly wakeByMs?: () => number;
}

export function nextArrival(): number {
  return add(control, ControlWord.NEXT_ARRIVAL, 1);
}

/** Hears of this thread's sleeps in users' calls. It must not block or throw. */
export interface ParkListener {
  asleep(timed: boolean): void;
  awake(): void;
}

const listeners: ParkListener[] = [];

export function addParkListener(listener: ParkListener): void {
  listeners.push(listener);
}

/** On entry to a user's call: checks its timeout, and the interrupt flag if it can block. Returns milliseconds. */
export function enterTimed(timeout: Duration): number {
  const timeoutMs = checkDuration(timeout, 'timeout');
  if (timeoutMs > 0) checkInterruptOnEntry();
  return timeoutMs;
}

/** A user's blocking call, whole. Returns PENDING on timeout. */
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

/** The last wait that kept its place in line, which may go on in another call, and the stamp of its start. */
const kept = { arrival: NaN, since: 0 };
onExplorerReset(() => (kept.arrival = NaN));

function sinceOf({ arrival }: BlockOptions, startMs: number): number {
  if (arrival === undefined) return stampAt(startMs);
  if (arrival !== kept.arrival) [kept.arrival, kept.since] = [arrival, stampAt(startMs)];
  return kept.since;
}

function park<T>(wait: Wait<T>, startMs: number, deadlineMs: number, options: BlockOptions): T | Pending {
  const { interruptible = true, arrival = nextArrival() } = options;
  const slot = slotOf(selfId());
  const at = slotAt(slot);
  const blocker = wait.blocker ?? RUNTIME_BLOCKER;
  const since = sinceOf(options, startMs);
  const mayExpire = deadlineMs < Infinity && interruptible && !options.isSleep;

  let unanswered = false;
  let heard = false;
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
        ownInfo.page!.publishWait(EntryIndex.BLOCKING, blocker, 1, since); // Each time, since an attempt may have blocked too.
        if (tracing && !slept) traceWait(TraceType.BLOCK, blocker, 0, stampAt(startMs), Infinity);
        slept = true;
        store(control, at + SlotWord.ASLEEP_ON, ticket | ParkState.ARMED);
        if (interruptible && listeners.length > 0) {
          heard = true;
          for (const listener of listeners) listener.asleep(deadlineMs < Infinity);
        }
        const untilMs = Math.min(deadlineMs, options.wakeByMs?.() ?? Infinity);
        sleep(control, at + SlotWord.PARK, ticket | ParkState.ARMED, untilMs - performance.now());
      } finally {
        unanswered = (exchange(control, at + SlotWord.PARK, ticket) & ParkState.MASK) !== ParkState.ARMED;
      }
      if (interruptible) checkInterrupt();
      const late = performance.now() >= deadlineMs;
      const result = wait.attempt(); // PARK-2
      unanswered = false;
      if (result !== PENDING || late) return result;
    }
  } finally {
    if (slept) ownInfo.page!.unpublish(EntryIndex.BLOCKING);
    if (slept && tracing) traceWait(TraceType.BLOCK, blocker, 0, stampAt(startMs), nowStamp());
    for (const set of wait.sets) set.unregister(WaitSetWord.PARKED, slot);
    // @fault pass-on-wake-up
    if (unanswered && wait.exclusive) wait.sets[0].wakeWithSpare(); // PARK-3
    if (heard) for (const listener of listeners) listener.awake();
  }
}
