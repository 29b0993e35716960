/**
 * One thread's atomics and clock during a schedule.
 *
 * STEP-1  There is a point before each step and another after it, since plain accesses may come between two steps.
 * STEP-2  Memory that no other task can have makes no steps.
 * STEP-3  A timeout counts from before its step. Otherwise a task could sleep past its own deadline, and seem to be owed a wake-up.
 */
import { IllegalStateError } from '../../base/index.ts';
import { Chooser } from './chooser.ts';
import { type Cells, type Interposer, real, type WaitResult } from './interpose.ts';
import { Cue, DIRECTOR, Ending, Probe, StageWord, State } from './layout.ts';
import { Loop, Pending } from './loop.ts';
import { sitesOf } from './sites.ts';
import type { Stage } from './stage.ts';
import { Waiters } from './waiters.ts';

/** Thrown by every step of a task whose schedule is over, to get its thread back. */
export const OVER = new Error('This schedule is over. A task must not catch this and go on for ever.');

const TURN_MS = 0.01;

export const enum Mode {
  /** Its accesses are not steps: in set-up, in the check, and in the explorer's own work. */
  OFFSTAGE,
  ONSTAGE,
  UNWINDING,
}

export class StandIn implements Interposer {
  readonly chooser: Chooser;
  readonly waiters: Waiters;
  readonly loop: Loop;
  mode = Mode.OFFSTAGE;
  readonly #stage: Stage;
  readonly #part: number;
  #numbers = new Map<ArrayBufferLike, number>();

  constructor(stage: Stage, part: number) {
    [this.#stage, this.#part] = [stage, part];
    this.waiters = new Waiters(stage);
    this.chooser = new Chooser(stage, this.waiters);
    this.loop = new Loop(() => stage.clock);
  }

  /** All that the tasks share in this schedule. */
  setMemories(memories: readonly SharedArrayBuffer[]): void {
    this.waiters.memories = memories;
    this.#numbers = new Map(memories.map((memory, number) => [memory, number]));
  }

  offstage<T>(action: () => T): T {
    const { mode } = this;
    this.mode = Mode.OFFSTAGE;
    try {
      return action();
    } finally {
      this.mode = mode;
    }
  }

  /** Returns when it is this task's turn again. */
  point(): void {
    if (this.mode === Mode.UNWINDING) throw OVER;
    if (this.mode === Mode.OFFSTAGE) return;
    this.mode = Mode.OFFSTAGE;
    this.handTo(this.chooser.choose(this.#part));
  }

  /** A turn of its event loop is a point, and takes time, so that a task can poll. */
  turn(): void {
    this.#stage.readClock(TURN_MS);
    this.point();
  }

  handTo(next: number): void {
    if (next !== this.#part) this.#stage.cue(next, Cue.GO);
    this.mode =
      next === this.#part || this.#stage.awaitCue(this.#part) === Cue.GO ? Mode.ONSTAGE : Mode.UNWINDING;
    if (this.mode === Mode.UNWINDING) throw OVER;
  }

  /** To be called when the task gets anywhere. */
  progress(): void {
    if (this.mode === Mode.ONSTAGE && this.#stage.words[StageWord.PROBE] === Probe.UNDER_WAY)
      this.handTo(this.#stage.end(Ending.LOST_WAKE_UP, this.#part)); // CHOICE-3
  }

  /** Lets the others run until this task has been woken, or its time is up. */
  pause(state: State, deadlineMs: number): void {
    const [stage, part] = [this.#stage, this.#part];
    stage.setState(part, state);
    stage.setDeadline(part, deadlineMs);
    this.point();
    stage.setState(part, State.READY);
    stage.setDeadline(part, Infinity);
  }

  /** Returns the number of the memory, or -1 (STEP-2). */
  #step(operation: string, cells: Cells): number {
    const number = this.#numbers.get(cells?.buffer) ?? -1;
    if (number < 0 && this.mode !== Mode.UNWINDING) return number;
    this.point();
    const { words } = this.#stage;
    if (words[StageWord.TRACING] === 1 && this.mode === Mode.ONSTAGE && words[StageWord.PROBE] === Probe.DUE)
      this.#stage.log([this.#part, 'step', operation, ...sitesOf(Reflect.get(Atomics, operation))]);
    return number;
  }

  access(operation: string, cells: Cells, index: number, perform: () => unknown): unknown {
    if (this.#step(operation, cells) < 0 || this.mode === Mode.OFFSTAGE) return perform();
    const before = cells[index];
    const result = perform();
    if (cells[index] !== before) this.#stage.words[StageWord.QUIET] = 0;
    this.point(); // STEP-1
    return result;
  }

  /** Returns its entry among the waiters, or why it does not wait. */
  #enlist(
    async: boolean,
    cells: Cells,
    index: number,
    expected: unknown,
    deadlineMs: number,
  ): number | WaitResult {
    const memory = this.#step(async ? 'waitAsync' : 'wait', cells);
    const result = real.wait(cells as Int32Array, index, expected as number, 0);
    if (result === 'not-equal' || deadlineMs <= this.#stage.clock) return result;
    return this.waiters.add(this.#part, memory, cells.byteOffset + index * cells.BYTES_PER_ELEMENT, async);
  }

  #resultOf(entry: number): WaitResult {
    const result = this.waiters.isWoken(entry) ? 'ok' : 'timed-out';
    this.waiters.remove(entry);
    return result;
  }

  wait(cells: Cells, index: number, expected: unknown, timeoutMs: number): WaitResult {
    const deadlineMs = this.#stage.clock + timeoutMs; // STEP-3
    const entry = this.#enlist(false, cells, index, expected, deadlineMs);
    if (typeof entry === 'string') return entry;
    if (this.mode === Mode.ONSTAGE) this.pause(State.ASLEEP, deadlineMs);
    else if (timeoutMs < Infinity) this.#stage.clock = deadlineMs;
    else {
      const who = this.#part === DIRECTOR ? "A scenario's setup or check" : 'Loading a scenario';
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
    const deadlineMs = this.#stage.clock + timeoutMs; // STEP-3
    const entry = this.#enlist(true, cells, index, expected, deadlineMs);
    if (typeof entry === 'string') return entry;
    return new Promise((resolve) => {
      const settle = (): void => resolve(this.#resultOf(entry));
      this.loop.add(new Pending(settle, deadlineMs, () => this.waiters.isWoken(entry)));
    });
  }

  notify(cells: Cells, index: number, count: number): number {
    const memory = this.#step('notify', cells);
    return this.waiters.notify(memory, cells.byteOffset + index * cells.BYTES_PER_ELEMENT, count);
  }

  now(): number {
    if (this.mode === Mode.UNWINDING) throw OVER;
    return this.#stage.readClock();
  }
}
