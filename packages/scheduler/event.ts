import { attachHandler, checkHandler, fireHandlers } from './attachment.ts';
import { hasOwnPolicy, reconsider, schedulers } from './eligibility.ts';
import { defineHandle, forget, Handle, memoOf, refOf } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { bind, unbind, unbindAll } from './happenings.ts';
import {
  destroyedError,
  type HandlerSnapshot,
  handlerSnapshotOf,
  isSelfSufficient,
  withRecord,
} from './jobs/events.ts';
import { checkRelease } from './links.ts';
import { AperiodicParameters, type ReleaseParameters } from './release-parameters.ts';
import { ensureStarted } from './state/ensure-started.ts';
import { EventWord, RecordKind, RecordWord, type SchedulableIndex, TimerState } from './state/layout.ts';
import { collect, create, drop, isCurrent, markDestroyed, tryRetain } from './state/lifetime.ts';
import { addMember, hasMember, removeMember, setMembers } from './state/members.ts';
import { events, schedulables } from './state/memory.ts';
import { halt, prepare, timerStateOf } from './timers/timer-state.ts';

/** The first argument of a constructor that is to make a timer. */
export const AS_TIMER = Symbol('timer');

function roster(event: AsyncEvent): HandlerSnapshot {
  const memo = memoOf(event);
  return (memo.roster = handlerSnapshotOf(refOf(event), memo.roster as HandlerSnapshot | undefined));
}

/** A started timer first fires what was due, so that its handlers are those that it had at that time. */
function changeHandlers<T>(event: AsyncEvent, change: (index: number) => T): T {
  return withRecord(refOf(event), (index) => {
    if (timerStateOf(index) !== TimerState.STOPPED) prepare(index);
    return change(index);
  });
}

/** `change` returns the handlers that the event no longer refers to, which may include this one. */
function giveHandler(
  event: AsyncEvent,
  handler: AsyncEventHandler,
  change: (index: number, schedulable: SchedulableIndex) => number[],
): void {
  if (!isCurrent(refOf(event))) throw destroyedError('event or timer');
  const ref = refOf(handler);
  attachHandler(handler);
  if (!tryRetain(ref)) throw destroyedError('handler');
  let dropped: number[] = [ref.index];
  try {
    dropped = changeHandlers(event, (index) => change(index, ref.index));
  } finally {
    for (const schedulable of dropped) drop(schedulables, schedulable);
  }
}

export function addHandler(event: AsyncEvent, handler: AsyncEventHandler): void {
  giveHandler(event, handler, (index, schedulable) => (addMember(index, schedulable) ? [] : [schedulable]));
}

/** A handler that has been destroyed is on no event. */
function presentHandler(handler: unknown): AsyncEventHandler | null {
  const gone = handler instanceof Handle && !isCurrent(refOf(handler));
  return gone ? null : checkHandler(handler, 'A handler');
}

/** Something that can happen. Each `fire()` releases each of its handlers once. Every method works from any thread. */
export class AsyncEvent extends Handle implements Disposable {
  /** What the constructor was given, which `createReleaseParameters()` copies. */
  declare protected releaseParams?: ReleaseParameters;

  /** `releaseParams` describes how it is fired, for `createReleaseParameters()`. */
  constructor(releaseParams?: ReleaseParameters | null) {
    const isTimer = (releaseParams as unknown) === AS_TIMER;
    const release = isTimer ? null : checkRelease(releaseParams);
    super(create(events, isTimer ? RecordKind.TIMER : RecordKind.EVENT), true);
    if (release !== null) this.releaseParams = release;
  }

  /** Null, or a handler that it has already, changes nothing. */
  addHandler(handler: AsyncEventHandler | null): void {
    const checked = checkHandler(handler, 'A handler');
    if (checked === null) withRecord(refOf(this), () => {});
    else addHandler(this, checked);
  }

  /** Fires that the handler has had still run. Null, or a handler that it does not have, changes nothing. */
  removeHandler(handler: AsyncEventHandler | null): void {
    const present = presentHandler(handler);
    const ref = present && refOf(present);
    const removed = changeHandlers(
      this,
      (index) => ref !== null && isCurrent(ref) && removeMember(index, ref.index),
    );
    if (removed) drop(schedulables, ref!.index);
  }

  /** Makes it the only handler, in one step. Null removes them all. */
  setHandler(handler: AsyncEventHandler | null): void {
    const checked = checkHandler(handler, 'A handler');
    if (checked !== null)
      return giveHandler(this, checked, (index, schedulable) => setMembers(index, [schedulable]));
    for (const schedulable of changeHandlers(this, (index) => setMembers(index, [])))
      drop(schedulables, schedulable);
  }

  /** Whether a fire would release this handler. False for null. */
  handledBy(handler: AsyncEventHandler | null): boolean {
    const present = presentHandler(handler);
    const ref = present && refOf(present);
    return withRecord(refOf(this), (index) => ref !== null && isCurrent(ref) && hasMember(index, ref.index));
  }

  /**
   * Releases each handler, and returns without waiting for them. If one with the policy `'except'` refuses the fire, this
   * throws after releasing the others.
   */
  fire(): void {
    const { handlers } = roster(this);
    if (schedulers.size === 0 || !handlers.some(({ index }) => hasOwnPolicy(index)))
      return fireHandlers(handlers);
    for (const { index } of handlers) reconsider(index);
    fireHandlers(roster(this).handlers);
  }

  /**
   * Has it fire whenever a happening occurs: a POSIX signal such as `'SIGUSR2'`, or a name given to `registerHappening`.
   * Throws `UnknownHappeningException` for any other name. The happening releases the handlers directly, and does not call an overridden `fire()`.
   */
  bindTo(happening: string): void {
    bind(refOf(this), happening);
  }

  /** Throws `UnknownHappeningException` if it is not bound to that. */
  unbindTo(happening: string): void {
    unbind(refOf(this), happening);
  }

  /** New parameters that describe how it is fired, for a handler to fill in and take. */
  createReleaseParameters(): ReleaseParameters {
    withRecord(refOf(this), () => {});
    return this.releaseParams?.clone() ?? new AperiodicParameters();
  }

  /**
   * Stops it, lets go of its handlers and happenings, and frees it. Any later use is an `IllegalStateError`. Only one that
   * is started, bound, or has been sent to another thread needs this: others are freed once nothing refers to them.
   */
  destroy(): void {
    const ref = refOf(this);
    const [handlers, bound] = withRecord(ref, (index) => {
      if (timerStateOf(index) !== TimerState.STOPPED) {
        prepare(index);
        halt(index);
      }
      const had = [setMembers(index, []), events.load(index, EventWord.BOUND) === 1] as const;
      if (had[1]) events.add(index, RecordWord.REFS, 1); // So that its index stays its own while it is unbound.
      markDestroyed(events, index);
      return had;
    });
    forget(ref);
    for (const schedulable of handlers) drop(schedulables, schedulable);
    if (!bound) return void collect(events, ref.index);
    unbindAll(ref.index);
    drop(events, ref.index);
  }

  /** Calls `destroy()`. */
  [Symbol.dispose](): void {
    if (isCurrent(refOf(this))) this.destroy();
  }
}

/** After a shutdown, its handlers' descriptors have to be sent again before another thread can fire it. */
export function onShare(event: AsyncEvent): void {
  if (isCurrent(refOf(event)) && roster(event).handlers.some(({ index }) => !isSelfSufficient(index)))
    ensureStarted();
}

defineHandle({ name: 'AsyncEvent', base: AsyncEvent, table: events, onShare });
