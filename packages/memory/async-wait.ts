/**
 * Waiting without blocking. All of a thread's async waiters share its doorbell.
 *
 * ASYNC-1  Read the doorbell, announce, look again, listen. Whatever changes after the look rings it.
 * ASYNC-2  At most one `waitAsync` is pending, and it has no timeout: it cannot be withdrawn, so one for each call would
 *          pile up.
 * ASYNC-3  Nothing is handed to a waiter. It makes its own attempt on its own event loop and settles in the same step,
 *          so a call that is rejected has had no effect.
 * ASYNC-4  Each attempt runs in the async context of its call, whoever prompts it: it may run a user's codec or getter.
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
} from '../base/index.ts';
import { load, loadPlain, waitAsync } from './atomics.ts';
import { control } from './control.ts';
import { slotAt, SlotWord, StatusWord, WaitSetWord } from './layout.ts';
import { ownerIds } from './owners.ts';
import { type Await, beginAwait, endAwait } from './recording/async-wait-info.ts';
import { Spinner } from './spin.ts';
import { self, selfId, slotOf, takeExpiry } from './thread-table.ts';
import { PENDING, type Pending, type Wait } from './wait.ts';
import { ringDoorbell } from './wake.ts';

interface Waiter {
  readonly wait: Wait<unknown>;
  readonly attempt: () => unknown;
  readonly context: AsyncContext;
  readonly line: Line;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (value: unknown) => void;
  readonly reject: (reason: unknown) => void;
  readonly listed: Await | undefined;
  cancelTimer?: () => void;
  /** What an injected timeout does, if it can have one. */
  expire?: () => void;
  /** True during its attempt. A getter or a user's codec can make other calls from inside one. */
  attempting?: boolean;
}

/** Waiters that are served in order, under the key of their set. A waiter that takes no turn has its own line. */
interface Line {
  readonly key: unknown;
  readonly waiters: Set<Waiter>;
}

const lines = new Map<unknown, Line>();
/** How many of this thread's waiters are in each set, by its key. */
const members = new Map<number, number>();
/** One listener for each signal, however many calls share it. */
const bySignal = new WeakMap<AbortSignal, Set<Waiter>>();
let foreground = 0;
let listening = false;
onExplorerReset(() => {
  [foreground, listening] = [0, false];
  for (const kept of [lines, members]) kept.clear();
});

/** Shorter than a blocking call's, since the event loop may have other work. */
const spinner = new Spinner(0.02);

function spinBriefly<T>(wait: Wait<T>, timeoutMs: number): T | Pending {
  const startMs = performance.now();
  return spinner.spin(wait, startMs, startMs + timeoutMs, 0);
}

/** Settles when `wait` succeeds. `what` names the call in the message of a timeout. */
export function waitFor<T>(wait: Wait<T>, options: AsyncOptions | undefined, what: string): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const { timeoutMs, signal } = checkAsyncOptions(options, what);
    const key = lineKeyOf(wait);
    const ahead = lines.get(key);
    if (ahead !== undefined) serve(ahead);
    if (!lines.has(key)) {
      let result = wait.attempt();
      if (result === PENDING && wait.likelyShort && timeoutMs > 0) result = spinBriefly(wait, timeoutMs);
      if (result !== PENDING) return resolve(overdueTurn()?.then(() => result) ?? result);
    }
    if (timeoutMs <= 0) throw timedOut(what, timeoutMs);

    selfId(); // If there is no slot to be had, fail before anything is recorded.
    const line = lines.get(key) ?? { key, waiters: new Set() };
    const attempt = ownerIds.bind(() => wait.attempt());
    const listed = wait.blocker && beginAwait(wait.blocker);
    const waiter: Waiter = {
      wait,
      attempt,
      context: new AsyncContext(),
      line,
      signal,
      resolve: resolve as Waiter['resolve'],
      reject,
      listed,
    };
    enter(waiter);
    if (timeoutMs < Infinity) {
      const expire = (): void => {
        serve(line); // A last try.
        if (line.waiters.has(waiter)) cancel([waiter], timedOut(what, timeoutMs));
      };
      waiter.cancelTimer = after(timeoutMs, expire);
      if (wait.blocker?.kind !== 'sleep') waiter.expire = expire; // An injected timeout leaves sleeps alone.
    }
    serve(line);
    if (waiter.expire !== undefined && line.waiters.has(waiter) && takeExpiry()) waiter.expire();
  });
}

function lineKeyOf(wait: Wait<unknown>): unknown {
  return wait.queueKey ?? (wait.exclusive ? wait.sets[0].key : wait);
}

/** Has this thread's calls that await `wait` try now, rather than when the event loop next turns. */
export function tryAgain(wait: Wait<unknown>): void {
  const line = lines.get(lineKeyOf(wait));
  if (line !== undefined) serve(line);
}

/** For an attempt that could go on and on. If this returns true, return PENDING: another attempt will follow. */
export function shouldYield(): boolean {
  if (overdueTurn() === null) return false;
  ringDoorbell(slotOf(selfId()));
  return true;
}

export function timedOut(what: string, timeoutMs: number): TimeoutError {
  return new TimeoutError(`${what} timed out after ${Math.max(timeoutMs, 0)} ms.`);
}

function enter(waiter: Waiter): void {
  const { line, signal } = waiter;
  line.waiters.add(waiter);
  lines.set(line.key, line);
  if (!waiter.wait.background && foreground++ === 0) keepAlive(true);
  for (const { key } of waiter.wait.sets) members.set(key, (members.get(key) ?? 0) + 1);
  if (signal === undefined) return;
  if (!bySignal.has(signal)) {
    bySignal.set(signal, new Set());
    signal.addEventListener('abort', onAbort);
  }
  bySignal.get(signal)?.add(waiter);
}

function leave(waiter: Waiter): void {
  const { line, signal } = waiter;
  if (!line.waiters.delete(waiter)) return;
  if (line.waiters.size === 0) lines.delete(line.key);
  if (!waiter.wait.background && --foreground === 0) keepAlive(false);
  waiter.cancelTimer?.();
  if (waiter.listed !== undefined) endAwait(waiter.listed);
  for (const set of waiter.wait.sets) {
    const others = (members.get(set.key) ?? 1) - 1;
    if (others > 0) members.set(set.key, others);
    else if (members.delete(set.key)) set.unregister(WaitSetWord.LISTENING, slotOf(selfId()));
  }
  const sharing = signal && bySignal.get(signal);
  if (signal && sharing?.delete(waiter) && sharing.size === 0) {
    bySignal.delete(signal);
    signal.removeEventListener('abort', onAbort);
  }
}

function onAbort(this: AbortSignal): void {
  const waiters = [...(bySignal.get(this) ?? [])];
  cancel(
    waiters.filter((waiter) => !waiter.attempting),
    this.reason,
  );
}

function cancel(waiters: Waiter[], reason: unknown): void {
  for (const waiter of waiters) {
    leave(waiter);
    waiter.reject(reason);
  }
  // The next in line may succeed where these could not, as a smaller item does.
  for (const line of new Set(waiters.map((waiter) => waiter.line))) serve(line);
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
  leave(waiter);
  return true;
}

function serve(line: Line): void {
  for (const waiter of line.waiters) {
    if (waiter.attempting) return;
    if (settle(waiter)) continue;
    const slot = slotOf(selfId());
    const doorbell = slotAt(slot) + SlotWord.DOORBELL;
    const rings = load(control, doorbell);
    for (const set of waiter.wait.sets) set.register(WaitSetWord.LISTENING, slot);
    // @fault async-recheck
    if (!settle(waiter)) return listen(doorbell, rings); // ASYNC-1
  }
}

function listen(doorbell: number, rings: number): void {
  if (listening) return; // ASYNC-2
  listening = true;
  const rung = waitAsync(control, doorbell, rings);
  if (rung === null) setImmediate(answer);
  else void rung.then(answer);
}

function answer(): void {
  listening = false;
  for (const line of [...lines.values()]) serve(line);
  if (loadPlain(self.status, StatusWord.EXPIRED) === 0) return;
  const timed = [...lines.values()].flatMap(({ waiters }) => [...waiters]).find(({ expire }) => expire);
  if (timed !== undefined && takeExpiry()) timed.expire!();
}
