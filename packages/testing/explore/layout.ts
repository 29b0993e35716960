/**
 * The stage: what the threads of one exploration share. One of them has the baton at any time, and only that one reads or
 * writes anything here but the batons and the counts that the director waits on. Passing the baton orders the rest.
 *
 *   | header | a part for each task, and the director's | waiters | options of each point | script | choices made |
 */
export const enum Most {
  TASKS = 4,
  WAITERS = 64,
  /** Points in one schedule. Past that, it is taken never to end. */
  POINTS = 50_000,
  /** Choices in one schedule that are not the default. */
  CHOICES = 4096,
}

/** Its part comes after the tasks'. */
export const DIRECTOR = 4;

export const enum StageWord {
  /** How many points there have been. */
  POINTS,
  ENDING,
  /** The task that the ending is about. */
  CULPRIT,
  /** Steps since one last changed anything. */
  QUIET,
  /** Points since another task last ran. */
  STREAK,
  /** A bit for each task that has returned and whose thread has been buried. */
  BURIED,
  /** A bit for each task. */
  SUSPENDED,
  PROBE,
  /** The length of the script, and how many choices have been made. */
  SCRIPTED,
  CHOSEN,
  /** The state of the generator that makes choices past the script, or 0 for the default; and its odds, 1 in so many. */
  RANDOM,
  ODDS,
  /** The options that it may take. */
  ALLOWED,
  TRACING,
  WAITERS_MADE,
  LOG_BYTES,
  /** Tasks whose threads are ready for the next schedule. Changed atomically. */
  RESTED,
  CLOCK_WIDE = 9,
  PARTS = 20,
  WAITERS = PARTS + 5 * 6,
  OPTIONS = WAITERS + Most.WAITERS * 4,
  SCRIPT = OPTIONS + Most.POINTS,
  CHOICES = SCRIPT + Most.CHOICES,
  SIZE = CHOICES + Most.CHOICES,
}

export const enum PartWord {
  /** A `Cue`. Changed atomically. */
  BATON,
  STATE,
  /** A number: when its sleep or its event loop's next timer ends. */
  DEADLINE_WIDE = 1,
  INTERRUPTED = 4,
  SIZE = 6,
}

export const enum Cue {
  NONE,
  GO,
  /** The schedule is over. */
  UNWIND,
}

export const enum State {
  READY,
  /** In `Atomics.wait`. */
  ASLEEP,
  /** Its event loop has nothing to do. */
  IDLE,
  DONE,
  DEAD,
}

export const enum WaiterWord {
  /** 0 for a free entry; otherwise `number << 5 | woken << 4 | async << 3 | task`, with numbers from 1. */
  WHO,
  MEMORY,
  BYTE,
  /** The low bits of what it saw there. */
  SAW,
  SIZE,
}

export const enum Probe {
  /** None has been made since something last happened. */
  DUE,
  UNDER_WAY,
}

export const enum Ending {
  NONE,
  FINISHED,
  BLOCKED,
  THREW,
  LOST_WAKE_UP,
  ENDLESS,
  /** The script asked for something that was not an option. */
  DIVERGED,
}

/** A choice is `point << 5 | act << 2 | task`, and its low five bits number its bit in a point's options. */
export const enum Act {
  RUN,
  TIMEOUT,
  INTERRUPT,
  SUSPEND,
  KILL,
}

/** Among a point's options: that the thread which was running cannot go on, so running any other is no preemption. */
export const FREE_SWITCH = 1 << 20;

export function optionsFor(act: Act, tasks: number): number {
  return tasks << (4 * act);
}

export function partsOf(choice: number): [point: number, act: Act, task: number] {
  return [choice >> 5, (choice >> 2) & 7, choice & 3];
}
