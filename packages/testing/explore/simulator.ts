/**
 * Simulates one thread's atomic operations and clock during a schedule. A *step* is one atomic operation, and a *point*
 * is a scheduling point, at which the chooser may switch tasks or inject a fault.
 *
 * STEP-1  There is a point before each step and another after it, since plain accesses may come between two steps.
 * STEP-2  An operation on memory that no other task can reach is not a step.
 * STEP-3  A wait's deadline is computed before its step. Otherwise the clock could advance at the step's point, the
 *         task would sleep past its real deadline, and a probe would report a lost wake-up.
 */
import { IllegalStateError } from '../../base/index.ts';
import { Chooser } from './chooser.ts';
import { type Cells, type Interposer, real, type WaitResult } from './interpose.ts';
import { Command, CONTROLLER, Ending, Probe, ExecutionWord, State } from './layout.ts';
import { EventLoop, PendingCallback } from './event-loop.ts';
import { callSitesOf } from './call-sites.ts';
import type { ExecutionState } from './execution-state.ts';
import { Waiters } from './waiters.ts';

/** Every step of a task throws this once the schedule is over, which unwinds the task and frees its thread. */
export const SCHEDULE_OVER = new Error(
  'This schedule is over. A task must not catch this error and keep running.',
);

const TURN_MS = 0.01;

export const enum Mode {
  /**
   * The thread's atomic operations are not steps. This is the mode in `setup`, in `check` and in the explorer's own
   * code.
   */
  UNCONTROLLED,
  CONTROLLED,
  UNWINDING,
}

export class Simulator implements Interposer {
  readonly chooser: Chooser;
  readonly waiters: Waiters;
  readonly loop: EventLoop;
  mode = Mode.UNCONTROLLED;
  readonly #execution: ExecutionState;
  readonly #task: number;
  #memoryIndexes = new Map<ArrayBufferLike, number>();
  #isAttaching = false;

  constructor(execution: ExecutionState, task: number) {
    [this.#execution, this.#task] = [execution, task];
    this.waiters = new Waiters(execution);
    this.chooser = new Chooser(execution, this.waiters);
    this.loop = new EventLoop(() => execution.clock);
  }

  /** `memories` is all the memory that the tasks share in this schedule. */
  setMemories(memories: readonly SharedArrayBuffer[]): void {
    this.waiters.memories = memories;
    this.#memoryIndexes = new Map(memories.map((memory, memoryIndex) => [memory, memoryIndex]));
  }

  uncontrolled<T>(action: () => T): T {
    const { mode } = this;
    this.mode = Mode.UNCONTROLLED;
    try {
      return action();
    } finally {
      this.mode = mode;
    }
  }

  /**
   * Runs `attach`, which opens the scenario's state as this task starts, and then makes the task controlled. Attaching has no
   * points unless it has to wait, as for the lock of a Future that a preempted task holds.
   */
  start<T>(attach: () => T): T {
    this.#isAttaching = true;
    try {
      return attach();
    } finally {
      this.#isAttaching = false;
      if (this.mode === Mode.UNCONTROLLED) this.mode = Mode.CONTROLLED;
    }
  }

  /** A scheduling point. Returns when this task is chosen to run again. */
  point(): void {
    if (this.mode === Mode.UNWINDING) throw SCHEDULE_OVER;
    if (this.mode === Mode.UNCONTROLLED) return;
    this.mode = Mode.UNCONTROLLED;
    this.switchTo(this.chooser.choose(this.#task));
  }

  /** A turn of the task's event loop is a point and advances the clock, so that a task can poll on its event loop. */
  turn(): void {
    this.#execution.readClock(TURN_MS);
    this.point();
  }

  switchTo(next: number): void {
    if (next !== this.#task) this.#execution.sendCommand(next, Command.RUN);
    this.mode =
      next === this.#task || this.#execution.awaitCommand(this.#task) === Command.RUN
        ? Mode.CONTROLLED
        : Mode.UNWINDING;
    if (this.mode === Mode.UNWINDING) throw SCHEDULE_OVER;
  }

  /** Called whenever the task makes progress. Progress during a probe is a lost wake-up. */
  progress(): void {
    if (this.mode === Mode.CONTROLLED && this.#execution.words[ExecutionWord.PROBE] === Probe.RUNNING)
      this.switchTo(this.#execution.end(Ending.LOST_WAKE_UP, this.#task)); // CHOICE-3
  }

  /** Lets the other tasks run until this task is woken or its deadline passes. */
  pause(state: State, deadlineMs: number): void {
    const [execution, task] = [this.#execution, this.#task];
    execution.setState(task, state);
    execution.setDeadline(task, deadlineMs);
    this.point();
    execution.setState(task, State.READY);
    execution.setDeadline(task, Infinity);
  }

  /**
   * Makes the point before a step, and traces the step. Returns the memory's index, or -1 if it is not shared (STEP-2).
   */
  #step(operation: string, cells: Cells): number {
    const memoryIndex = this.#memoryIndexes.get(cells?.buffer) ?? -1;
    if (memoryIndex < 0 && this.mode !== Mode.UNWINDING) return memoryIndex;
    this.point();
    const { words } = this.#execution;
    if (
      words[ExecutionWord.TRACING] === 1 &&
      this.mode === Mode.CONTROLLED &&
      words[ExecutionWord.PROBE] === Probe.DUE
    )
      this.#execution.log([this.#task, 'step', operation, ...callSitesOf(Reflect.get(Atomics, operation))]);
    return memoryIndex;
  }

  access(operation: string, cells: Cells, index: number, perform: () => unknown): unknown {
    if (this.#step(operation, cells) < 0 || this.mode === Mode.UNCONTROLLED) return perform();
    const before = cells[index];
    const result = perform();
    if (cells[index] !== before) this.#execution.words[ExecutionWord.POINTS_SINCE_CHANGE] = 0;
    this.point(); // STEP-1
    return result;
  }

  /** Returns the offset of the new entry in the table of waiters, or the wait's result if the call does not block. */
  #addWaiter(
    async: boolean,
    cells: Cells,
    index: number,
    expected: unknown,
    deadlineMs: number,
  ): number | WaitResult {
    const memory = this.#step(async ? 'waitAsync' : 'wait', cells);
    const result = real.wait(cells as Int32Array, index, expected as number, 0);
    if (result === 'not-equal' || deadlineMs <= this.#execution.clock) return result;
    return this.waiters.add(this.#task, memory, cells.byteOffset + index * cells.BYTES_PER_ELEMENT, async);
  }

  #resultOf(entry: number): WaitResult {
    const result = this.waiters.isWoken(entry) ? 'ok' : 'timed-out';
    this.waiters.remove(entry);
    return result;
  }

  wait(cells: Cells, index: number, expected: unknown, timeoutMs: number): WaitResult {
    const deadlineMs = this.#execution.clock + timeoutMs; // STEP-3
    const entry = this.#addWaiter(false, cells, index, expected, deadlineMs);
    if (typeof entry === 'string') return entry;
    if (this.#isAttaching) this.mode = Mode.CONTROLLED;
    if (this.mode === Mode.CONTROLLED) this.pause(State.WAITING, deadlineMs);
    else if (timeoutMs < Infinity) this.#execution.clock = deadlineMs;
    else {
      const who = this.#task === CONTROLLER ? "A scenario's setup or check" : 'Loading a scenario';
      throw new IllegalStateError(
        `${who} blocked, and no other thread is running. Use a call that does not wait.`,
      );
    }
    return this.#resultOf(entry);
  }

  waitAsync(
    cells: Cells,
    index: number,
    expected: unknown,
    timeoutMs: number,
  ): WaitResult | Promise<WaitResult> {
    const deadlineMs = this.#execution.clock + timeoutMs; // STEP-3
    const entry = this.#addWaiter(true, cells, index, expected, deadlineMs);
    if (typeof entry === 'string') return entry;
    return new Promise((resolve) => {
      const settle = (): void => resolve(this.#resultOf(entry));
      this.loop.add(new PendingCallback(settle, deadlineMs, () => this.waiters.isWoken(entry)));
    });
  }

  notify(cells: Cells, index: number, count: number): number {
    const memory = this.#step('notify', cells);
    return this.waiters.notify(memory, cells.byteOffset + index * cells.BYTES_PER_ELEMENT, count);
  }

  now(): number {
    if (this.mode === Mode.UNWINDING) throw SCHEDULE_OVER;
    return this.#execution.readClock();
  }
}
