/**
 * Waiting without blocking. All of a thread's async waiters share the thread's doorbell word.
 *
 * ASYNC-1  A waiter reads the doorbell, registers in its wait sets, makes another attempt, and then waits on the
 *          doorbell. So any change after that attempt rings the doorbell.
 * ASYNC-2  At most one `waitAsync` is pending, and it has no timeout. A `waitAsync` cannot be cancelled, so one for
 *          each call would pile up.
 * ASYNC-3  Nothing is handed to a waiter. The waiter makes its own attempt on its own event loop and settles in the
 *          same step, so a call that is rejected has had no effect.
 * ASYNC-4  Each attempt runs in the async context of its own call, whatever code triggers the attempt. An attempt may
 *          run a user's codec or getter.
 */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import {
  after,
  AsyncContext,
  type AsyncOptions,
  checkAsyncOptions,
  keepAlive,
  onExplorerReset,
  overdueTurn,
  TimeoutError,
  whenAborted,
} from '../base/index.ts';
import { load, loadPlain, waitAsync } from './atomics.ts';
import { control } from './control.ts';
import { slotAt, SlotWord, StatusWord, WaitSetWord } from './layout.ts';
import { ownerIds } from './owner-ids.ts';
import { type Await, beginAwait, endAwait } from './recording/async-wait-info.ts';
import { Spinner } from './spin.ts';
import { self, selfId, slotOf, takeExpiry } from './thread-table.ts';
import { PENDING, type Pending, type Wait } from './wait.ts';
import { ringDoorbell } from './wake.ts';

interface Waiter {
  readonly wait: Wait<unknown>;
  readonly attempt: () => unknown;
  readonly context: AsyncContext;
  readonly queue: WaitQueue;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (value: unknown) => void;
  readonly reject: (reason: unknown) => void;
  /** The call's entry in this thread's info, if its wait has a blocker. */
  readonly published: Await | undefined;
  cancelTimer?: () => void;
  stopListening?: () => void;
  /** Times the waiter out. Set only if an injected timeout may apply to this waiter. */
  expire?: () => void;
  /** True during this waiter's attempt. A getter or a user's codec can make other calls from inside an attempt. */
  attempting?: boolean;
}

/**
 * Waiters that are served in FIFO order. Exclusive waiters of one wait set share a queue, and so do waiters with the
 * same `queueKey`. Any other `Wait` has a queue of its own.
 */
interface WaitQueue {
  readonly key: unknown;
  readonly waiters: Set<Waiter>;
}

const queues = new Map<unknown, WaitQueue>();
/** How many of this thread's waiters are in each wait set, by the set's key. */
const waiterCounts = new Map<number, number>();
let foregroundWaiters = 0;
let listening = false;
onExplorerReset(() => {
  [foregroundWaiters, listening] = [0, false];
  for (const table of [queues, waiterCounts]) table.clear();
});

/** An async call spins for less time than a blocking call, since the event loop may have other work. */
const spinner = new Spinner(0.02);

function spinBriefly<T>(wait: Wait<T>, timeoutMs: number): T | Pending {
  const startMs = performance.now();
  return spinner.spin(wait, startMs, startMs + timeoutMs, 0);
}

/** Settles when `wait` succeeds. `what` names the call in the message of a timeout. */
export function waitFor<T>(wait: Wait<T>, options: AsyncOptions | undefined, what: string): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const { timeoutMs, signal } = checkAsyncOptions(options, what);
    const key = queueKeyOf(wait);
    const ahead = queues.get(key);
    if (ahead !== undefined) serve(ahead);
    if (!queues.has(key)) {
      let result = wait.attempt();
      if (result === PENDING && wait.likelyShort && timeoutMs > 0) result = spinBriefly(wait, timeoutMs);
      if (result !== PENDING) return resolve(overdueTurn()?.then(() => result) ?? result);
    }
    if (timeoutMs <= 0) throw timedOut(what, timeoutMs);

    selfId(); // If the thread table is full, fail before anything is recorded.
    const queue = queues.get(key) ?? { key, waiters: new Set() };
    const attempt = ownerIds.bind(() => wait.attempt());
    const published = wait.blocker && beginAwait(wait.blocker);
    const waiter: Waiter = {
      wait,
      attempt,
      context: new AsyncContext(),
      queue,
      signal,
      resolve: resolve as Waiter['resolve'],
      reject,
      published,
    };
    addWaiter(waiter);
    if (timeoutMs < Infinity) {
      const expire = (): void => {
        serve(queue); // One last attempt.
        if (queue.waiters.has(waiter)) cancel(waiter, timedOut(what, timeoutMs));
      };
      waiter.cancelTimer = after(timeoutMs, expire);
      if (wait.blocker?.kind !== 'sleep') waiter.expire = expire; // An injected timeout does not apply to sleeps.
    }
    serve(queue);
    if (waiter.expire !== undefined && queue.waiters.has(waiter) && takeExpiry()) waiter.expire();
  });
}

function queueKeyOf(wait: Wait<unknown>): unknown {
  return wait.queueKey ?? (wait.exclusive ? wait.sets[0].key : wait);
}

/** Makes this thread's async calls that await `wait` attempt now, rather than in the next turn of the event loop. */
export function tryAgain(wait: Wait<unknown>): void {
  const queue = queues.get(queueKeyOf(wait));
  if (queue !== undefined) serve(queue);
}

/**
 * Tells a long-running attempt whether to yield to the event loop. If this returns true, the attempt must return
 * PENDING. This thread's doorbell has then been rung, so another attempt will follow.
 */
export function shouldYield(): boolean {
  if (overdueTurn() === null) return false;
  ringDoorbell(slotOf(selfId()));
  return true;
}

export function timedOut(what: string, timeoutMs: number): TimeoutError {
  return new TimeoutError(`${what} timed out after ${Math.max(timeoutMs, 0)} ms.`);
}

function addWaiter(waiter: Waiter): void {
  const { queue, signal } = waiter;
  queue.waiters.add(waiter);
  queues.set(queue.key, queue);
  if (!waiter.wait.background && foregroundWaiters++ === 0) keepAlive(true);
  for (const { key } of waiter.wait.sets) waiterCounts.set(key, (waiterCounts.get(key) ?? 0) + 1);
  waiter.stopListening =
    signal && whenAborted(signal, () => waiter.attempting || cancel(waiter, signal.reason));
}

function removeWaiter(waiter: Waiter): void {
  const { queue } = waiter;
  if (!queue.waiters.delete(waiter)) return;
  if (queue.waiters.size === 0) queues.delete(queue.key);
  if (!waiter.wait.background && --foregroundWaiters === 0) keepAlive(false);
  waiter.cancelTimer?.();
  if (waiter.published !== undefined) endAwait(waiter.published);
  for (const set of waiter.wait.sets) {
    const others = (waiterCounts.get(set.key) ?? 1) - 1;
    if (others > 0) waiterCounts.set(set.key, others);
    else if (waiterCounts.delete(set.key)) set.unregister(WaitSetWord.LISTENING, slotOf(selfId()));
  }
  waiter.stopListening?.();
}

function cancel(waiter: Waiter, reason: unknown): void {
  removeWaiter(waiter);
  waiter.reject(reason);
  // The next waiter in the queue may succeed where the cancelled ones could not, as when it posts a smaller item.
  serve(waiter.queue);
}

/** Makes one attempt, and returns whether that settled the waiter (ASYNC-3). */
function settle(waiter: Waiter): boolean {
  try {
    waiter.signal?.throwIfAborted();
    waiter.attempting = true;
    const result = waiter.context.run(waiter.attempt); // ASYNC-4
    if (result === PENDING) {
      waiter.signal?.throwIfAborted();
      return false;
    }
    waiter.resolve(result);
  } catch (error) {
    waiter.reject(error);
  } finally {
    waiter.attempting = false;
  }
  removeWaiter(waiter);
  return true;
}

/** Settles the queue's waiters in FIFO order, and waits on the doorbell when one of them cannot succeed yet. */
function serve(queue: WaitQueue): void {
  for (const waiter of queue.waiters) {
    if (waiter.attempting) return;
    if (settle(waiter)) continue;
    const slot = slotOf(selfId());
    const doorbell = slotAt(slot) + SlotWord.DOORBELL;
    const ringCount = load(control, doorbell);
    for (const set of waiter.wait.sets) set.register(WaitSetWord.LISTENING, slot);
    // @fault async-recheck
    if (!settle(waiter)) return listen(doorbell, ringCount); // ASYNC-1
  }
}

function listen(doorbell: number, ringCount: number): void {
  if (listening) return; // ASYNC-2
  listening = true;
  const rung = waitAsync(control, doorbell, ringCount);
  if (rung === null) setImmediate(onDoorbell);
  else void rung.then(onDoorbell);
}

function onDoorbell(): void {
  listening = false;
  for (const queue of [...queues.values()]) serve(queue);
  if (loadPlain(self.status, StatusWord.EXPIRED) === 0) return;
  const timed = [...queues.values()].flatMap(({ waiters }) => [...waiters]).find(({ expire }) => expire);
  if (timed !== undefined && takeExpiry()) timed.expire!();
}
