/** Validates handler arguments, prepares handlers to run, and fires them. */
import {
  ArrivalTimeQueueOverflowException,
  IllegalStateError,
  MITViolationException,
  show,
  typeError,
} from '../base/index.ts';
import { refuseWhileLoading } from '../modules/index.ts';
import { refreshEligibility } from './eligibility.ts';
import { Handle, refOf } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { currentJob } from './jobs/current-job.ts';
import { destroyedError, isSelfSufficient, type Refusal, releaseAll, withRecord } from './jobs/events.ts';
import { requestLanes } from './jobs/runnable.ts';
import { causedBy, ReleaseResult } from './jobs/release.ts';
import { publishDescriptor } from './lanes/task-descriptors.ts';
import type { Schedulable } from './schedulable.ts';
import { keepAliveWhileBusy } from './service/keep-alive.ts';
import { ensureStarted, hasAskedForService } from './state/ensure-started.ts';
import { SchedWord } from './state/layout.ts';
import { isCurrent, type SchedulableRef } from './state/lifetime.ts';
import { queues, schedulables } from './state/memory.ts';
import { handlerTitle } from './state/names.ts';
import { isHandler } from './state/parameters.ts';
import { locked } from './state/record-lock.ts';
import { hasFailed } from './state/service-status.ts';

export function checkSchedulable(value: unknown): Schedulable {
  if (value instanceof Handle && refOf(value).table === schedulables) return value as Schedulable;
  throw typeError(`A schedulable must be a handler or a RealtimeThread, not ${show(value)}.`);
}

/** Returns null for null or undefined, which both mean "no handler". */
export function checkHandler(value: unknown, what: string): AsyncEventHandler | null {
  if (value === null || value === undefined) return null;
  const ref = value instanceof Handle ? refOf(value) : null;
  if (ref?.table === schedulables && !isCurrent(ref)) throw destroyedError('handler');
  if (ref?.table === schedulables && isHandler(ref.index)) return value as AsyncEventHandler;
  const hint =
    typeof value === 'function'
      ? ' Wrap a task in new AsyncEventHandler(task), or a closure in AsyncEventHandler.local(fn).'
      : '';
  throw typeError(`${what} must be an AsyncEventHandler, not ${show(value)}.${hint}`);
}

/** Asks the lanes, or a bound handler's own worker, to load the handler's task ahead of the first fire. */
export function attachHandler(handler: Schedulable): void {
  const ref = refOf(handler);
  const [descriptor, selfSufficient] = withRecord(
    ref,
    (schedulable) =>
      [schedulables.get(schedulable, SchedWord.DESCRIPTOR), isSelfSufficient(schedulable)] as const,
  );
  if (selfSufficient) return;
  refuseWhileLoading();
  publishDescriptor(descriptor);
  withRecord(ref, requestLanes);
  refreshEligibility(ref.index);
}

export function throwIfSchedulerFailed(): void {
  if (!hasFailed()) return;
  throw new IllegalStateError(
    "Escapement's scheduler worker has died. The reason has been printed. Call shutdown() to reset the scheduler.",
  );
}

function refusalError({ handler, result }: Refusal): Error {
  if (result === ReleaseResult.NO_ROOM) return queues.fullError();
  const title = locked(schedulables, handler.index, () =>
    isCurrent(handler) ? handlerTitle(handler.index) : 'A handler',
  );
  return result === ReleaseResult.VIOLATION
    ? new MITViolationException(
        `${title} was fired sooner than its minimum inter-arrival time allows, and dropped the fire.`,
      )
    : new ArrivalTimeQueueOverflowException(
        `${title} has as many fires pending as its parameters allow, and dropped the fire.`,
      );
}

export function prepareToFire(handlers: readonly SchedulableRef[]): void {
  throwIfSchedulerFailed();
  if (hasAskedForService() || handlers.every(({ index }) => isSelfSufficient(index))) return;
  refuseWhileLoading();
  ensureStarted();
}

export function afterFiring(refusal: Refusal | null): void {
  keepAliveWhileBusy();
  if (refusal !== null) throw refusalError(refusal);
}

/** Releases every handler. If any refused the fire with an error, it then throws the first such error. */
export function fireHandlers(handlers: readonly SchedulableRef[]): void {
  if (handlers.length === 0) return;
  prepareToFire(handlers);
  afterFiring(releaseAll(handlers, causedBy(currentJob()?.simulation() ?? 0)));
}

export function fireHandler(handler: Schedulable): void {
  attachHandler(handler);
  fireHandlers([refOf(handler)]);
}
