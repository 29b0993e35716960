import type { Transferable } from 'node:worker_threads';
import {
  type AsyncOptions,
  checkArray,
  checkDuration,
  checkOptions,
  checkType,
  type Duration,
  IllegalStateError,
  ThreadDiedError,
  TimeoutError,
} from '../base/index.ts';
import { type AnyBuffer, channelOf } from '../buffer/index.ts';
import { defineKind } from '../codec/index.ts';
import {
  checkInterrupt,
  PENDING,
  setCurrentThreadSource,
  takeInterrupt,
  uniqueKey,
  type Wait,
  waitBlocking,
  waitFor,
} from '../memory/index.ts';
import { addressOf, type Task, type TaskAddress } from '../modules/index.ts';
import {
  expectStart,
  keepProcessAlive,
  launch,
  type RecordMemory,
  ThreadRecord,
  ThreadRecordWord,
} from '../threads/index.ts';
import { currentRecord } from './current-thread-record.ts';
import { cacheHandle, refOf, setHandleClass } from './handle.ts';
import { withRecord } from './jobs/events.ts';
import { needsScheduler, reschedule } from './jobs/reschedule.ts';
import { createSchedulable } from './jobs/schedulable-record.ts';
import { deschedule, waitForNextPeriod, waitForNextPeriodAsync } from './periods.ts';
import { type LatePolicy, toLateMode } from './release-parameters.ts';
import {
  applyOptions,
  checkSchedulingOptions,
  MAX_NAME_LENGTH,
  type OptionsFor,
  Schedulable,
  SCHEDULING_OPTIONS,
  type SchedulingOptions,
} from './schedulable.ts';
import { sleep, sleepAsync } from './sleep.ts';
import { writeText } from './state/chains.ts';
import { ensureStarted } from './state/ensure-started.ts';
import { RecordKind, type SchedulableIndex, SchedWord } from './state/layout.ts';
import { pin } from './state/lifetime.ts';
import { schedulables } from './state/memory.ts';
import { nameOf } from './state/names.ts';
import { locked } from './state/record-lock.ts';
import { throttleIfOverrun } from './thread-jobs.ts';
import type { Time } from './time-arguments.ts';

/** The second argument of `new RealtimeThread()`. */
export interface ThreadOptions<Args extends unknown[] = unknown[]> extends SchedulingOptions {
  /** The task's arguments, structured-cloned by `start()`. Buffers and threads inside them arrive live. */
  args?: Args;
  /** Ports and ArrayBuffers in `args` to move rather than copy. */
  transfer?: readonly Transferable[];
  /** For error messages and the debugger. */
  name?: string;
  /**
   * Buffers to close when the last thread that lists them in `closes` has ended. If any of those threads does not
   * finish its task, the buffers are closed at once, with that thread's error.
   */
  closes?: readonly AnyBuffer[];
}

/** `'new'` is before `start()`, and `'blocked'` is asleep in one of Escapement's blocking calls. */
export type ThreadState = 'new' | 'running' | 'blocked' | 'ended';

interface PendingStart {
  readonly task: TaskAddress;
  readonly args: readonly unknown[];
  readonly transfer: readonly Transferable[];
}

declare module '../memory/current-thread.ts' {
  interface LaterTypes {
    /** Lets earlier layers name this class. */
    thread: RealtimeThread;
  }
}

let current: RealtimeThread | undefined;

export let recordOf: (thread: RealtimeThread) => ThreadRecord;

/** A task on a worker thread of its own. Pass it in `args` to let another thread join, interrupt or terminate it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- So that a thread of any arguments is a RealtimeThread.
export class RealtimeThread<Result = unknown, Args extends unknown[] = any[]>
  extends Schedulable
  implements AsyncDisposable
{
  readonly #record: ThreadRecord;
  /** What `start()` sends to the worker. Null once started, and on every thread except the constructing thread. */
  #pendingStart: PendingStart | null = null;

  /** Nothing runs until `start()`. The buffers in `closes` wait for this thread from now on, so be sure to start it. */
  constructor(task: Task<Args, Result>, ...options: OptionsFor<NoInfer<Args>, ThreadOptions<NoInfer<Args>>>);
  constructor(task: Task<Args, Result> | ThreadRecord, options?: ThreadOptions<Args>) {
    if (task instanceof ThreadRecord) {
      const [index, generation] = task.memory.schedulable;
      super({ table: schedulables, index: index as SchedulableIndex, generation }, false);
      this.#record = task;
      cacheHandle(this);
      return;
    }
    const address = addressOf(task, 'RealtimeThread');
    const checked = checkOptions(
      options,
      ['args', 'transfer', 'name', 'closes', ...SCHEDULING_OPTIONS],
      'RealtimeThread',
    );
    const { args = [], transfer = [], name = `thread-${uniqueKey() >>> 1}`, closes = [] } = checked;
    const pendingStart = {
      task: address,
      args: checkArray(args, 'args'),
      transfer: checkArray(transfer, 'transfer'),
    };
    const rings = checkArray(closes, 'closes').map((buffer) => channelOf(buffer, 'closes').ring);
    checkType(name, 'string', 'name');
    const scheduling = checkSchedulingOptions(checked, RecordKind.THREAD);
    super(createSchedulable(RecordKind.THREAD), true);
    // The scheduler may read the thread's name and may refuse the thread. So the name is stored before the options are
    // applied, and the thread is added as a closer of its buffers only afterwards.
    this.#record = ThreadRecord.create(name, rings, refOf(this));
    cacheHandle(this);
    schedulables.store(refOf(this).index, SchedWord.NAME, writeText(name.slice(0, MAX_NAME_LENGTH)));
    applyOptions(this, scheduling);
    for (const ring of rings) ring.addCloser();
    expectStart(this.#record.title, rings);
    this.#pendingStart = pendingStart;
  }

  /** The calling thread, which may be the main thread or a worker that Escapement did not start. */
  static currentThread(): RealtimeThread {
    return (current ??= Reflect.construct(RealtimeThread, [currentRecord()]) as RealtimeThread);
  }

  /** Clears the calling thread's interrupt flag, and returns whether it was set. */
  static interrupted(): boolean {
    return takeInterrupt();
  }

  /**
   * Throws `RTInterrupted` if the calling thread has been interrupted. It also blocks until the next period if the
   * caller is a periodic thread that has exceeded its cost, or a job whose group has used up its budget. It is cheap
   * enough for an inner loop.
   */
  static checkpoint(): void {
    checkInterrupt();
    throttleIfOverrun();
  }

  /**
   * Blocks the calling thread for at least a duration, or until an `AbsoluteTime`, on the clock of that time. Throws
   * `RTInterrupted` if it is interrupted.
   */
  static sleep(time: Time): void {
    sleep(time);
  }

  /** `sleep`, leaving the event loop free. It takes a `signal`, and ignores the interrupt flag. */
  static async sleepAsync(time: Time, options?: AsyncOptions): Promise<void> {
    return sleepAsync(time, options);
  }

  /**
   * Ends the calling periodic thread's job, and blocks until the thread's next release. Returns false if the job missed
   * its deadline. After `RTInterrupted`, calling it again resumes the wait for the same release.
   */
  static waitForNextPeriod(): boolean {
    return waitForNextPeriod();
  }

  /** `waitForNextPeriod`, leaving the event loop free. After a rejection, calling it again waits for the same release. */
  static waitForNextPeriodAsync(options?: AsyncOptions): Promise<boolean> {
    return waitForNextPeriodAsync(options);
  }

  /**
   * Starts the thread: clones `args`, and returns without waiting for the worker. Only the thread that constructed this
   * object can call it, and only once.
   */
  start(): this {
    const record = this.#record;
    if (record.isStarted()) {
      throw new IllegalStateError(
        `${record.title} has been started before. Make a new RealtimeThread to run again.`,
      );
    }
    if (this.#pendingStart === null) {
      throw new IllegalStateError(`${record.title} can be started only by the thread that constructed it.`);
    }
    const { index } = refOf(this);
    if (locked(schedulables, index, () => needsScheduler(index))) ensureStarted();
    launch(record, this.#pendingStart.task, this.#pendingStart.args, this.#pendingStart.transfer);
    this.#pendingStart = null;
    return this;
  }

  /**
   * Blocks until the thread has ended, and returns its task's result or throws its task's error. Throws
   * `ThreadDiedError` if the thread was terminated, exited or ran out of memory.
   *
   * Throws `TimeoutError` if the thread is still running after `timeout`, and `RTInterrupted` if the caller is
   * interrupted. After either, the thread can be joined again.
   */
  join(timeout: Duration = Infinity): Awaited<Result> {
    if (waitBlocking(this.#endWait(), timeout) === PENDING) {
      const timeoutMs = Math.max(checkDuration(timeout, 'timeout'), 0);
      throw new TimeoutError(`${this.#record.title} is still running after ${timeoutMs} ms.`);
    }
    return this.#result();
  }

  /** `join`, leaving the event loop free. A timeout or an abort ends only the wait: the thread runs on. */
  async joinAsync(options?: AsyncOptions): Promise<Awaited<Result>> {
    await waitFor(this.#endWait(), options, `${this.#record.title}: joinAsync()`);
    return this.#result();
  }

  #endWait(): Wait<true> {
    const record = this.#record;
    if (!record.isStarted())
      throw new IllegalStateError(`${record.title} has not been started. Call start() first.`);
    if (this.#isCurrent()) throw new IllegalStateError(`${record.title} cannot wait for its own end.`);
    return record.endWait();
  }

  #isCurrent(): boolean {
    return this.#record.watchers.key === currentRecord().watchers.key;
  }

  #result(): Awaited<Result> {
    const { outcome } = this.#record;
    const value = outcome.read();
    if (outcome.hasFailed()) throw value;
    return value as Awaited<Result>;
  }

  /**
   * Sets the thread's interrupt flag. The thread's current or next blocking call, or `checkpoint()`, throws
   * `RTInterrupted`.
   */
  interrupt(): void {
    this.#record.interrupt();
  }

  /**
   * Whether the thread's interrupt flag is set. Unlike `RealtimeThread.interrupted()`, this does not clear the flag.
   */
  isInterrupted(): boolean {
    return this.#record.isInterrupted();
  }

  /** Whether the thread has been started and has not ended. */
  isAlive(): boolean {
    return this.#record.isStarted() && !this.#record.hasEnded();
  }

  /** `'blocked'` means asleep in one of Escapement's blocking calls. */
  getState(): ThreadState {
    if (!this.#record.isStarted()) return 'new';
    if (this.#record.hasEnded()) return 'ended';
    return this.#record.isBlocked() ? 'blocked' : 'running';
  }

  getName(): string {
    return this.#record.memory.name;
  }

  /**
   * Stops the thread's JavaScript wherever it is, without running `finally` blocks, and resolves once the thread has
   * ended. If the thread is in a native call such as `execSync`, that call has to return first. The buffers that the
   * thread was using stay usable.
   */
  async terminate(): Promise<void> {
    const record = this.#record;
    if (record.isPlain()) {
      throw new IllegalStateError(
        `${record.title} was not started by Escapement. Interrupt it, or stop it yourself.`,
      );
    }
    record.set(ThreadRecordWord.STOP, true);
    if (this.#isCurrent()) process.exit();
    if (record.claimStart()) {
      record.fail(new ThreadDiedError(`${record.title} was terminated before it started.`));
      record.closeBuffers();
      record.end();
    }
    await waitFor(this.#endWait(), undefined, 'terminate()');
  }

  /** Suspends the thread's releases, from its next `waitForNextPeriod()` until `schedulePeriodic()` is called. */
  deschedulePeriodic(): void {
    deschedule(refOf(this).index, true);
  }

  /** Undoes `deschedulePeriodic()`. Releases resume in phase with the original schedule. */
  schedulePeriodic(): void {
    deschedule(refOf(this).index, false);
  }

  /** Sets the late policy for this thread alone, overriding the policy of its `PeriodicParameters`. */
  setLatePolicy(policy: LatePolicy): void {
    const { index } = refOf(this);
    schedulables.store(index, SchedWord.LATE, toLateMode(policy));
    reschedule(index);
  }

  /** Lets the process exit while this thread is running. */
  unref(): this {
    this.#record.set(ThreadRecordWord.UNREF, true);
    return this;
  }

  /** Undoes `unref()`. */
  ref(): this {
    this.#record.set(ThreadRecordWord.UNREF, false);
    keepProcessAlive();
    return this;
  }

  /** Calls `terminate()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.terminate();
  }

  static {
    recordOf = (thread) => thread.#record;
    setCurrentThreadSource(RealtimeThread.currentThread);
    defineKind<RealtimeThread, RecordMemory>({
      name: 'RealtimeThread',
      base: RealtimeThread,
      live: true,
      pack: (thread) => (pin(refOf(thread)), thread.#record.memory),
      create(memory, subclass) {
        const thread = Reflect.construct(
          RealtimeThread,
          [new ThreadRecord(memory)],
          subclass ?? RealtimeThread,
        );
        return subclass === undefined && thread.#isCurrent() ? RealtimeThread.currentThread() : thread;
      },
    });
  }
}

/** Represents a thread in `getFeasibilitySet()` when the calling thread has no `RealtimeThread` object for it. */
class ForeignThread extends Schedulable {
  getName(): string {
    return withRecord(refOf(this), nameOf);
  }
}

setHandleClass(ForeignThread, [RecordKind.THREAD, RecordKind.PLAIN_THREAD]);
