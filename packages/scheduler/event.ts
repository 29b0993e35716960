import { attachHandler, checkHandler, fireHandlers } from './firing.ts';
import { hasCustomPolicy, refreshEligibility, schedulers } from './eligibility.ts';
import { defineHandle, Handle, localStateOf, refOf, unregisterOwner } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { bind, unbind, unbindAll } from './happenings.ts';
import {
  destroyedError,
  type HandlerSnapshot,
  handlerSnapshotOf,
  isSelfSufficient,
  withRecord,
} from './jobs/events.ts';
import { checkRelease } from './parameter-binding.ts';
import { AperiodicParameters, type ReleaseParameters } from './release-parameters.ts';
import { ensureStarted } from './state/ensure-started.ts';
import { EventWord, RecordKind, RecordWord, type SchedulableIndex, TimerState } from './state/layout.ts';
import { freeIfUnused, create, drop, isCurrent, markDestroyed, tryRetain } from './state/lifetime.ts';
import { addMember, hasMember, removeMember, setMembers } from './state/members.ts';
import { events, schedulables } from './state/memory.ts';
import { setStopped, beginTimerChange, timerStateOf } from './timers/timer-state.ts';

/** Timer passes this as the first argument of the AsyncEvent constructor, which then creates a timer record. */
export const AS_TIMER = Symbol('timer');

function currentHandlers(event: AsyncEvent): HandlerSnapshot {
  const localState = localStateOf(event);
  return (localState.handlerSnapshot = handlerSnapshotOf(
    refOf(event),
    localState.handlerSnapshot as HandlerSnapshot | undefined,
  ));
}

/**
 * Runs `change` under the event's lock. A started timer first makes any overdue fires, so that each fire releases the
 * handlers that the timer had when the fire was due.
 */
function changeHandlers<T>(event: AsyncEvent, change: (index: number) => T): T {
  return withRecord(refOf(event), (index) => {
    if (timerStateOf(index) !== TimerState.STOPPED) beginTimerChange(index);
    return change(index);
  });
}

/**
 * Attaches and retains `handler`, and then runs `change`. `change` returns the handlers whose references must be
 * dropped, which may include `handler` itself.
 */
function retainAndChange(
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
  retainAndChange(event, handler, (index, schedulable) =>
    addMember(index, schedulable) ? [] : [schedulable],
  );
}

/** Returns null for a destroyed handler, which belongs to no event. */
function handlerUnlessDestroyed(handler: unknown): AsyncEventHandler | null {
  const destroyed = handler instanceof Handle && !isCurrent(refOf(handler));
  return destroyed ? null : checkHandler(handler, 'A handler');
}

/** Something that can happen. Each `fire()` releases each of its handlers once. Every method works from any thread. */
export class AsyncEvent extends Handle implements Disposable {
  /** The parameters that were passed to the constructor. `createReleaseParameters()` copies them. */
  declare protected releaseParams?: ReleaseParameters;

  /** `releaseParams` describes the pattern of the event's fires. Only `createReleaseParameters()` uses it. */
  constructor(releaseParams?: ReleaseParameters | null) {
    const isTimer = (releaseParams as unknown) === AS_TIMER;
    const release = isTimer ? null : checkRelease(releaseParams);
    super(create(events, isTimer ? RecordKind.TIMER : RecordKind.EVENT), true);
    if (release !== null) this.releaseParams = release;
  }

  /** Adds a handler. Passing null, or a handler that the event already has, changes nothing. */
  addHandler(handler: AsyncEventHandler | null): void {
    const checked = checkHandler(handler, 'A handler');
    if (checked === null) withRecord(refOf(this), () => {});
    else addHandler(this, checked);
  }

  /**
   * Removes a handler. The handler's pending fires still run. Passing null, or a handler that the event does not have,
   * changes nothing.
   */
  removeHandler(handler: AsyncEventHandler | null): void {
    const present = handlerUnlessDestroyed(handler);
    const ref = present && refOf(present);
    const removed = changeHandlers(
      this,
      (index) => ref !== null && isCurrent(ref) && removeMember(index, ref.index),
    );
    if (removed) drop(schedulables, ref!.index);
  }

  /** Atomically replaces all of the event's handlers with `handler`. Null removes them all. */
  setHandler(handler: AsyncEventHandler | null): void {
    const checked = checkHandler(handler, 'A handler');
    if (checked !== null)
      return retainAndChange(this, checked, (index, schedulable) => setMembers(index, [schedulable]));
    for (const schedulable of changeHandlers(this, (index) => setMembers(index, [])))
      drop(schedulables, schedulable);
  }

  /** Whether a fire would release this handler. False for null. */
  handledBy(handler: AsyncEventHandler | null): boolean {
    const present = handlerUnlessDestroyed(handler);
    const ref = present && refOf(present);
    return withRecord(refOf(this), (index) => ref !== null && isCurrent(ref) && hasMember(index, ref.index));
  }

  /**
   * Releases each handler, and returns without waiting for them. If a handler with the policy `'except'` refuses the
   * fire, this method throws after releasing the other handlers.
   */
  fire(): void {
    const { handlers } = currentHandlers(this);
    if (schedulers.size === 0 || !handlers.some(({ index }) => hasCustomPolicy(index)))
      return fireHandlers(handlers);
    for (const { index } of handlers) refreshEligibility(index);
    fireHandlers(currentHandlers(this).handlers);
  }

  /**
   * Makes the event fire whenever a happening occurs. A happening is a POSIX signal such as `'SIGUSR2'`, or a name
   * given to `registerHappening`. Any other name throws `UnknownHappeningException`. The happening releases the
   * handlers directly, and does not call an overridden `fire()`.
   */
  bindTo(happening: string): void {
    bind(refOf(this), happening);
  }

  /** Undoes `bindTo()`. Throws `UnknownHappeningException` if the event is not bound to `happening`. */
  unbindTo(happening: string): void {
    unbind(refOf(this), happening);
  }

  /** Returns new parameters that describe the event's fires. Fill in the rest, and give them to a handler. */
  createReleaseParameters(): ReleaseParameters {
    withRecord(refOf(this), () => {});
    return this.releaseParams?.clone() ?? new AperiodicParameters();
  }

  /**
   * Stops the event if it is a timer, removes its handlers and happenings, and frees it. Any later use throws
   * `IllegalStateError`.
   *
   * You need this only for an event that is started, bound to a happening, or has been sent to another thread. Other
   * events are freed once nothing refers to them.
   */
  destroy(): void {
    const ref = refOf(this);
    const [handlers, bound] = withRecord(ref, (index) => {
      if (timerStateOf(index) !== TimerState.STOPPED) {
        beginTimerChange(index);
        setStopped(index);
      }
      const previous = [setMembers(index, []), events.load(index, EventWord.BOUND) === 1] as const;
      // The extra reference keeps the index from being reused before unbindAll() has finished.
      if (previous[1]) events.add(index, RecordWord.REFS, 1);
      markDestroyed(events, index);
      return previous;
    });
    unregisterOwner(ref);
    for (const schedulable of handlers) drop(schedulables, schedulable);
    if (!bound) return void freeIfUnused(events, ref.index);
    unbindAll(ref.index);
    drop(events, ref.index);
  }

  /** Calls `destroy()`. */
  [Symbol.dispose](): void {
    if (isCurrent(refOf(this))) this.destroy();
  }
}

/**
 * Runs when the event is sent to another thread. After a shutdown, the task descriptors of the event's handlers must be
 * sent again before that thread can fire the event.
 */
export function onShare(event: AsyncEvent): void {
  if (
    isCurrent(refOf(event)) &&
    currentHandlers(event).handlers.some(({ index }) => !isSelfSufficient(index))
  )
    ensureStarted();
}

defineHandle({ name: 'AsyncEvent', base: AsyncEvent, table: events, onShare });
