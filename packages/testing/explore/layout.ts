/**
 * The layout of the execution state, which the threads of one exploration share. Exactly one thread is *active* at a
 * time. Only the active thread reads or writes these words, except for the COMMAND words and the counters that the
 * controller watches (POINTS and UNWOUND). A switch to another thread is an atomic store to its COMMAND word, which
 * orders all the plain accesses.
 *
 *   | header | words of each task, and of the controller | waiters | options of each point | prefix | choices made |
 *
 * The *prefix* is the list of choices that a run must replay before it makes default or random choices.
 */
export const enum Max {
  TASKS = 4,
  WAITERS = 64,
  /** Scheduling points in one schedule. A schedule that needs more is reported as a livelock. */
  POINTS = 50_000,
  /** Choices in one schedule that are not the default. */
  CHOICES = 4096,
}

/** Stands for the controller where a task's index is expected. The controller's words come after the tasks'. */
export const CONTROLLER = 4;

export const enum ExecutionWord {
  /** The number of points so far. */
  POINTS,
  ENDING,
  /** The task that caused ENDING, if one did. */
  FAILED_TASK,
  /** Points since an atomic operation last changed a value. */
  POINTS_SINCE_CHANGE,
  /** Points since another task last ran. */
  POINTS_SINCE_SWITCH,
  /** A bit for each task that has returned and whose thread has been reaped. */
  REAPED,
  /** A bit for each suspended task. */
  SUSPENDED,
  PROBE,
  /** The number of choices in the prefix, and the number of choices made so far. */
  PREFIX_LENGTH,
  CHOICE_COUNT,
  /** The state of the random generator that makes choices after the prefix, or 0 to make default choices. */
  RANDOM,
  /** The generator preempts or injects a fault at one point in this many, on average. */
  ODDS,
  /** The options that the generator may pick. */
  ALLOWED,
  TRACING,
  WAITERS_ADDED,
  LOG_BYTES,
  /** The number of tasks that have unwound and are ready for the next schedule. Changed atomically. */
  UNWOUND,
  CLOCK_WIDE = 9,
  TASKS = 20,
  WAITERS = TASKS + 5 * 6,
  OPTIONS = WAITERS + Max.WAITERS * 4,
  PREFIX = OPTIONS + Max.POINTS,
  CHOICES = PREFIX + Max.CHOICES,
  SIZE = CHOICES + Max.CHOICES,
}

export const enum TaskWord {
  /** A `Command`. Changed atomically. */
  COMMAND,
  STATE,
  /** A float64: the time at which the task's wait times out, or at which its event loop's next timer is due. */
  DEADLINE_WIDE = 1,
  INTERRUPTED = 4,
  SIZE = 6,
}

export const enum Command {
  NONE,
  RUN,
  /** The schedule is over. */
  UNWIND,
}

export const enum State {
  READY,
  /** In `Atomics.wait`. */
  WAITING,
  /** Its event loop has nothing to do. */
  IDLE,
  DONE,
  DEAD,
}

export const enum WaiterWord {
  /** 0 for a free entry. Otherwise `sequence << 5 | woken << 4 | async << 3 | task`, where `sequence` counts from 1. */
  TAG,
  MEMORY,
  BYTE,
  /** The low 32 bits of the value that the word had when the wait began. */
  SEEN_VALUE,
  SIZE,
}

export const enum Probe {
  /** No probe (CHOICE-3) is running. One must run before the clock advances or a deadlock is reported. */
  DUE,
  RUNNING,
}

export const enum Ending {
  NONE,
  FINISHED,
  BLOCKED,
  THREW,
  LOST_WAKE_UP,
  LIVELOCK,
  /** The prefix has a choice that was not among its point's options. */
  DIVERGED,
}

/** A choice is `point << 5 | action << 2 | task`. Its low five bits are the index of its bit in the point's options. */
export const enum Action {
  RUN,
  TIMEOUT,
  INTERRUPT,
  SUSPEND,
  KILL,
}

/** A flag in a point's options: the task that was running cannot continue, so a switch is not a preemption. */
export const FREE_SWITCH = 1 << 20;

export function optionsFor(action: Action, tasks: number): number {
  return tasks << (4 * action);
}

export function decodeChoice(choice: number): [point: number, action: Action, task: number] {
  return [choice >> 5, (choice >> 2) & 7, choice & 3];
}
