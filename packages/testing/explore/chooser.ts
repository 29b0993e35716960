/**
 * Decides, at each scheduling point, which task runs next and whether a fault is injected. The chooser runs on the
 * active thread, so a point at which the same task continues costs no context switch.
 *
 * CHOICE-1  Points are numbered, and their options are recorded, in the same way whichever faults are allowed. So a
 *           list of choices identifies a whole schedule.
 * CHOICE-2  By default the running task continues. If it cannot, the next ready task in round-robin order runs. If no
 *           task is ready, the clock advances.
 * CHOICE-3  Before the clock advances or a deadlock is reported, every waiter gets a spurious wake-up. This is a
 *           *probe*. A waiter that is rightly blocked waits again, and a waiter that makes progress reveals a lost
 *           wake-up. The clock stands still during a probe, so that a timeout cannot pass for progress.
 * CHOICE-4  Reaping a thread wakes every waiter, which would hide a lost wake-up. So the thread of a task that has
 *           returned is reaped only after a probe.
 */
import { interrupt, reapWorker, wakeEveryone, type Words } from '../../memory/index.ts';
import {
  Action,
  Ending,
  FREE_SWITCH,
  Max,
  optionsFor,
  decodeChoice,
  TaskWord,
  Probe,
  ExecutionWord,
  State,
} from './layout.ts';
import type { ExecutionState } from './execution-state.ts';
import type { Waiters } from './waiters.ts';

/** A task that runs for this many points in a row is assumed to be spinning, and yields to the next ready task. */
const SPIN_POINTS = 600;
/** The clock jumps to the earliest deadline after this many points at which no atomic operation has changed a value. */
const MAX_POINTS_WITHOUT_CHANGE = 4 * SPIN_POINTS;
/** The clock also jumps once in this many points, since tasks that poll may keep changing values. */
const MAX_POINTS_WITHOUT_TIMEOUT = 16 * SPIN_POINTS;

/**
 * Timers count whole milliseconds, so a timer that is due within this time may be waiting for a moment that has already
 * passed.
 */
const TIMER_RESOLUTION_MS = 1.001;

const DEFAULT = -1;

/** A task's thread, as the runtime knows it. */
export interface TaskThread {
  readonly threadId: number;
  readonly status: Words;
}

export class Chooser {
  readonly #execution: ExecutionState;
  readonly #words: Int32Array;
  readonly #waiters: Waiters;
  taskThreads: readonly TaskThread[] = [];

  constructor(execution: ExecutionState, waiters: Waiters) {
    this.#waiters = waiters;
    this.#execution = execution;
    this.#words = execution.words;
  }

  /**
   * Returns the task to run next, or CONTROLLER if the schedule has ended. `last` is the task that ran last. The caller
   * must be in `Mode.UNCONTROLLED`, so that the chooser's own atomic operations are not steps.
   */
  choose(last: number): number {
    const next = this.#next(last);
    if (next !== last) this.#words[ExecutionWord.POINTS_SINCE_SWITCH] = 0;
    return next;
  }

  #next(last: number): number {
    const [execution, words] = [this.#execution, this.#words];
    for (;;) {
      let [live, ready, timed] = [0, 0, 0];
      for (let task = 0; task < this.taskThreads.length; task++) {
        const [state, deadline] = [execution.stateOf(task), execution.deadlineOf(task)];
        if (state >= State.DONE) continue;
        live |= 1 << task;
        if (state === State.READY || deadline <= execution.clock) ready |= 1 << task;
        if (deadline > execution.clock && deadline < Infinity) timed |= 1 << task;
      }
      const notSuspended = ~words[ExecutionWord.SUSPENDED];
      [ready, timed] = [ready & notSuspended, timed & notSuspended];
      if (live === 0) return execution.end(Ending.FINISHED);
      if (ready === 0) {
        if (this.#unblock(live, timed)) continue;
        return execution.end(Ending.BLOCKED);
      }
      const stalled =
        ++words[ExecutionWord.POINTS_SINCE_CHANGE] % MAX_POINTS_WITHOUT_CHANGE === 0 ||
        (words[ExecutionWord.POINTS] + 1) % MAX_POINTS_WITHOUT_TIMEOUT === 0;
      const probing = words[ExecutionWord.PROBE] === Probe.RUNNING;
      if (stalled && timed !== 0 && !probing) this.#timeOut(this.#earliest(timed));
      // A spinning task yields in strict round-robin order, since a choice here could starve the task that it waits
      // for.
      const yields =
        (ready & (1 << last)) !== 0 && ++words[ExecutionWord.POINTS_SINCE_SWITCH] % SPIN_POINTS === 0;
      const stays = (ready & (1 << last)) !== 0 && !yields;
      let next = last;
      if (!stays)
        do next = (next + 1) % (Max.TASKS + 1);
        while ((ready & (1 << next)) === 0);

      const point = words[ExecutionWord.POINTS]++;
      if (point >= Max.POINTS) return execution.end(Ending.LIVELOCK, next);
      const options =
        yields || probing
          ? 0
          : optionsFor(Action.RUN, ready & ~(1 << next)) |
            optionsFor(Action.TIMEOUT, timed) |
            optionsFor(Action.INTERRUPT, live) |
            optionsFor(Action.SUSPEND, stays && (live & notSuspended) !== 1 << last ? 1 << last : 0) |
            optionsFor(Action.KILL, live) |
            (stays ? 0 : FREE_SWITCH);
      words[ExecutionWord.OPTIONS + point] = options; // CHOICE-1
      const option = this.#pick(point, options);
      if (option === DEFAULT) return next; // CHOICE-2
      if ((options & (1 << option)) === 0) return execution.end(Ending.DIVERGED);
      words[ExecutionWord.CHOICES + words[ExecutionWord.CHOICE_COUNT]++] = (point << 5) | option;
      const [, action, task] = decodeChoice(option);
      this.#perform(action, task, stays ? last : -1);
      if (action === Action.RUN || action === Action.TIMEOUT) return task;
    }
  }

  #pick(point: number, options: number): number {
    const words = this.#words;
    const choiceCount = words[ExecutionWord.CHOICE_COUNT];
    if (choiceCount < words[ExecutionWord.PREFIX_LENGTH]) {
      const choice = words[ExecutionWord.PREFIX + choiceCount];
      return choice >> 5 === point ? choice & 31 : DEFAULT;
    }
    if (words[ExecutionWord.RANDOM] === 0 || choiceCount === Max.CHOICES) return DEFAULT;
    const [runs, faults] = [
      options & optionsFor(Action.RUN, 15),
      options & words[ExecutionWord.ALLOWED] & ~15,
    ];
    if (this.#random(words[ExecutionWord.ODDS]) === 0)
      return this.#randomOption(faults !== 0 && (runs === 0 || this.#random(3) === 0) ? faults : runs, 0);
    return (options & FREE_SWITCH) === 0 ? DEFAULT : this.#randomOption(runs, 1);
  }

  /** Picks one of `options` or the default. Each option has a weight of 1, and the default has a weight of `defaults`. */
  #randomOption(options: number, defaults: number): number {
    const bits = [...Array(20).keys()].filter((bit) => (options & (1 << bit)) !== 0);
    return bits[this.#random(bits.length + defaults)] ?? DEFAULT;
  }

  /** Marsaglia's xorshift. */
  #random(below: number): number {
    let x = this.#words[ExecutionWord.RANDOM];
    x ^= x << 13;
    x ^= x >>> 17;
    this.#words[ExecutionWord.RANDOM] = x ^= x << 5;
    return Math.floor(((x >>> 0) / 2 ** 32) * below);
  }

  #perform(action: Action, task: number, running: number): void {
    const [execution, { threadId, status }] = [this.#execution, this.taskThreads[task]];
    if (action <= Action.TIMEOUT && running >= 0) execution.traceEvent(running, 'is preempted');
    if (action === Action.TIMEOUT) this.#timeOut(task);
    if (action === Action.INTERRUPT) {
      execution.traceEvent(task, 'is interrupted');
      this.#words[execution.taskAt(task) + TaskWord.INTERRUPTED] = 1;
      interrupt(status);
    } else if (action === Action.SUSPEND) {
      execution.traceEvent(task, 'is suspended until the others can do no more');
      this.#words[ExecutionWord.SUSPENDED] |= 1 << task;
    } else if (action === Action.KILL) {
      execution.traceEvent(task, 'dies');
      execution.setState(task, State.DEAD);
      reapWorker(threadId);
    }
  }

  #earliest(timed: number): number {
    const tasks = [...this.taskThreads.keys()].filter((task) => (timed & (1 << task)) !== 0);
    return tasks.reduce((a, b) => (this.#execution.deadlineOf(b) < this.#execution.deadlineOf(a) ? b : a));
  }

  #timeOut(task: number): void {
    this.#execution.traceEvent(task, 'finds that its time is up');
    this.#execution.clock = this.#execution.deadlineOf(task);
  }

  /** Reaps the threads of the tasks that have returned (CHOICE-4). Returns whether it reaped any. */
  #reapReturned(): boolean {
    const [words, before] = [this.#words, this.#words[ExecutionWord.REAPED]];
    this.taskThreads.forEach(({ threadId }, task) => {
      if (this.#execution.stateOf(task) !== State.DONE || (before & (1 << task)) !== 0) return;
      words[ExecutionWord.REAPED] |= 1 << task;
      reapWorker(threadId);
    });
    return words[ExecutionWord.REAPED] !== before;
  }

  /**
   * Called when no task is ready. Does the first of these that applies: starts a probe, reaps the tasks that have
   * returned, advances the clock, or resumes a suspended task. Returns false if no task can ever run again.
   */
  #unblock(live: number, timed: number): boolean {
    const words = this.#words;
    const suspended = words[ExecutionWord.SUSPENDED] & live;
    const imminent =
      timed !== 0 &&
      this.#execution.deadlineOf(this.#earliest(timed)) - this.#execution.clock < TIMER_RESOLUTION_MS;
    // There is no probe while a task is suspended, because that task may rightly have a wake-up still to send.
    if (suspended === 0 && !imminent && words[ExecutionWord.PROBE] === Probe.DUE) {
      words[ExecutionWord.PROBE] = Probe.RUNNING;
      wakeEveryone(); // CHOICE-3
      this.#waiters.wakeIfChanged();
      return true;
    }
    words[ExecutionWord.PROBE] = Probe.DUE;
    if (suspended === 0 && !imminent && this.#reapReturned()) return true;
    if (timed !== 0) this.#timeOut(this.#earliest(timed));
    else if (suspended === 0) return false;
    else words[ExecutionWord.SUSPENDED] &= ~(suspended & -suspended);
    return true;
  }
}
