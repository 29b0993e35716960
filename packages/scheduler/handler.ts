import {
  type AsyncOptions,
  checkArray,
  checkAsyncOptions,
  checkOptions,
  checkType,
  typeError,
} from '../base/index.ts';
import { selfId, waitFor } from '../memory/index.ts';
import { addressOf, type Task } from '../modules/index.ts';
import { afterFiring, attachHandler, prepareToFire } from './firing.ts';
import { schedulableAt } from './eligibility.ts';
import { cacheHandle, defineHandle, refOf, unregisterOwner } from './handle.ts';
import { currentJob, handlerJob } from './jobs/current-job.ts';
import { withRecord } from './jobs/events.ts';
import { notifyIdleWaiter } from './jobs/runnable.ts';
import { causedBy, release, ReleaseResult, withdraw } from './jobs/release.ts';
import { createSchedulable } from './jobs/schedulable-record.ts';
import { serveLocally } from './lanes/local-run-queue.ts';
import { readiness } from './lanes/readiness.ts';
import { packHandler } from './lanes/task-descriptors.ts';
import {
  applyOptions,
  checkSchedulingOptions,
  MAX_NAME_LENGTH,
  type OptionsFor,
  Schedulable,
  SCHEDULING_OPTIONS,
  type SchedulingOptions,
} from './schedulable.ts';
import { keepAliveWhileBusy } from './service/keep-alive.ts';
import { writeText } from './state/chains.ts';
import { wakeService } from './state/dirty-set.ts';
import { RecordKind, RecordWord, SchedWide, SchedWord } from './state/layout.ts';
import { freeIfUnused, endListeners, isCurrent, markDestroyed } from './state/lifetime.ts';
import { schedulables, statusChanged } from './state/memory.ts';
import { nameOf } from './state/names.ts';
import { kindOf } from './state/parameters.ts';
import { pendingCount } from './state/release-queue.ts';

/** The second argument of a pooled or a bound handler's constructor. */
export interface HandlerOptions<Args extends unknown[] = unknown[]> extends SchedulingOptions {
  /** The task's arguments, structured-cloned now. Each lane has its own copy; runtime objects inside arrive live. */
  args?: Args;
  /** For error messages. */
  name?: string;
}

/** `AsyncEventHandler.local()` passes this in place of a task, so that the constructor creates a local handler. */
class Closure {
  readonly fn: () => unknown;

  constructor(fn: () => unknown) {
    this.fn = checkType(fn, 'function', 'The argument of AsyncEventHandler.local()');
  }
}

/**
 * A task that runs once for each fire of the events that it handles, on whichever lane is free. Two runs of one handler
 * never overlap. If a run throws, the error is printed and later fires still run.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- So that a handler of any arguments is an AsyncEventHandler.
export class AsyncEventHandler<Args extends unknown[] = any[]> extends Schedulable implements Disposable {
  /** Creates a handler, which runs only when an event or a timer that it was added to fires. `args` are cloned now. */
  constructor(task: Task<Args>, ...options: OptionsFor<NoInfer<Args>, HandlerOptions<NoInfer<Args>>>);
  constructor(task: Task<Args> | Closure, options?: HandlerOptions<Args>) {
    const bound =
      new.target === BoundAsyncEventHandler || new.target.prototype instanceof BoundAsyncEventHandler;
    const kind = task instanceof Closure ? RecordKind.LOCAL : bound ? RecordKind.BOUND : RecordKind.POOLED;
    const what =
      kind === RecordKind.LOCAL
        ? 'AsyncEventHandler.local()'
        : bound
          ? 'BoundAsyncEventHandler'
          : 'AsyncEventHandler';
    if (kind !== RecordKind.LOCAL) addressOf(task, what);
    const known =
      kind === RecordKind.LOCAL
        ? (['name', 'release', 'group'] as const)
        : (['args', 'name', ...SCHEDULING_OPTIONS] as const);
    const { args = [], name, ...rest } = checkOptions(options, known, what);
    checkArray(args, 'args');
    if (name !== undefined && checkType(name, 'string', 'name').length > MAX_NAME_LENGTH) {
      throw typeError(
        `A handler's name can have ${MAX_NAME_LENGTH} characters, and this has ${name.length}.`,
      );
    }
    const scheduling = checkSchedulingOptions(rest, kind);
    super(createSchedulable(kind), true);

    const ref = refOf(this);
    const set = (word: SchedWord, value: number): void => schedulables.store(ref.index, word, value);
    try {
      if (name !== undefined) set(SchedWord.NAME, writeText(name));
      if (task instanceof Closure) {
        set(SchedWord.HOME_THREAD, selfId());
        cacheHandle(this);
        serveLocally(ref, task.fn);
      } else packHandler(ref.index, task, bound, args);
      applyOptions(this, scheduling);
    } catch (error) {
      destroy(this);
      throw error;
    }
  }

  /** A handler that runs a closure on this thread's event loop, in the order of its fires and with no priority. */
  static local(
    fn: () => unknown,
    options?: Pick<HandlerOptions, 'name' | 'release' | 'group'>,
  ): AsyncEventHandler {
    return Reflect.construct(AsyncEventHandler, [new Closure(fn), options]);
  }

  /** The handler whose job is running; null outside one. */
  static current(): AsyncEventHandler | null {
    const job = handlerJob();
    if (job === null) return null;
    return schedulableAt({
      table: schedulables,
      index: job.index,
      generation: job.generation,
    }) as AsyncEventHandler;
  }

  getName(): string {
    return withRecord(refOf(this), nameOf);
  }

  /**
   * Resolves once the lanes have loaded the handler's task, and rejects with the reason if they cannot. Fires that come
   * before then stay pending.
   */
  async ready(options?: AsyncOptions): Promise<void> {
    checkAsyncOptions(options, 'ready()');
    attachHandler(this);
    await waitFor(readiness(refOf(this)), options, 'ready()');
  }

  /** The number of fires that have not begun to run. */
  getPendingFireCount(): number {
    return withRecord(refOf(this), pendingCount);
  }

  /** Removes all pending fires, so that one run can do the work of many. Returns the previous count. */
  getAndClearPendingFireCount(): number {
    return takeFires(this, Infinity);
  }

  /** Removes the oldest pending fire, if there is any. Returns the previous count. */
  getAndDecrementPendingFireCount(): number {
    return takeFires(this, 1);
  }

  /** Adds a pending fire, as `fire()` does. Returns the previous count. */
  getAndIncrementPendingFireCount(): number {
    const handler = refOf(this);
    attachHandler(this);
    prepareToFire([handler]);
    const cause = causedBy(currentJob()?.simulation() ?? 0);
    const [count, result] = withRecord(
      handler,
      (schedulable) => [pendingCount(schedulable), release(schedulable, cause)] as const,
    );
    afterFiring(result === ReleaseResult.ACCEPTED ? null : { handler, result });
    return count;
  }

  /** Lets the process exit while this handler has pending fires or is running. */
  unref(): this {
    withRecord(
      refOf(this),
      (schedulable) => (
        notifyIdleWaiter(schedulables, schedulable),
        schedulables.store(schedulable, RecordWord.UNREF, 1)
      ),
    );
    return this;
  }

  /** Undoes `unref()`. */
  ref(): this {
    withRecord(refOf(this), (schedulable) => schedulables.store(schedulable, RecordWord.UNREF, 0));
    keepAliveWhileBusy();
    return this;
  }

  /**
   * Drops the handler's pending fires, removes the handler from its events, and frees it. A run that has begun
   * continues to its end.
   *
   * You need this only for a handler that has been sent to another thread. Other handlers are freed once nothing refers
   * to them.
   */
  destroy(): void {
    destroy(this);
  }

  /** Calls `destroy()`. */
  [Symbol.dispose](): void {
    if (isCurrent(refOf(this))) destroy(this);
  }
}

function takeFires(handler: AsyncEventHandler, maxCount: number): number {
  return withRecord(refOf(handler), (schedulable) => {
    const count = pendingCount(schedulable);
    if (count > 0) withdraw(schedulable, maxCount);
    return count;
  });
}

function destroy(handler: AsyncEventHandler): void {
  const ref = refOf(handler);
  withRecord(ref, (schedulable) => {
    schedulables.count(schedulable, SchedWide.DROPPED, pendingCount(schedulable));
    if (pendingCount(schedulable) > 0) withdraw(schedulable, Infinity);
    if (kindOf(schedulable) === RecordKind.BOUND) wakeService();
    schedulables.store(schedulable, SchedWord.FEASIBLE, 0);
    markDestroyed(schedulables, schedulable);
  });
  unregisterOwner(ref);
  statusChanged.wakeAll();
  if (!freeIfUnused(schedulables, ref.index))
    for (const listener of endListeners) listener(schedulables, ref.index);
}

/**
 * A handler with a dedicated worker. It therefore has one copy of its module and arguments, and its own OS priority.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- As above.
export class BoundAsyncEventHandler<Args extends unknown[] = any[]> extends AsyncEventHandler<Args> {}

for (const [name, base, kinds] of [
  ['AsyncEventHandler', AsyncEventHandler, [RecordKind.POOLED, RecordKind.LOCAL]],
  ['BoundAsyncEventHandler', BoundAsyncEventHandler, [RecordKind.BOUND]],
] as const) {
  // The receiving thread may attach the handler, but only the sending thread has the task descriptor to publish.
  const onShare = (handler: AsyncEventHandler): unknown =>
    isCurrent(refOf(handler)) && attachHandler(handler);
  defineHandle<AsyncEventHandler>({ name, base, table: schedulables, kinds, onShare });
}
