/**
 * The scheduler's shared memory: one board, and tables of fixed-size records that are named by their index. Index 0 is
 * "none". Enums named `…Word` count 4-byte words, and those named `…Wide` count 8-byte ones from the same start.
 *
 * A *time* is a bigint of nanoseconds on some clock. A *stamp* is a number of nanoseconds since that clock's base,
 * which is cheaper and is exact for 104 days.
 */

declare const brand: unique symbol;

/** The index of a record in the `schedulables` table. The brand keeps it from being mixed up with any other number. */
export type SchedulableIndex = number & { readonly [brand]: 'schedulable' };

export const NO_SCHEDULABLE = 0 as SchedulableIndex;

export const enum RecordKind {
  FREE,
  // In `schedulables`:
  POOLED,
  BOUND,
  LOCAL,
  THREAD,
  PLAIN_THREAD,
  // In `events`:
  EVENT,
  TIMER,
  /** A timer that wakes a thread. */
  SLEEPER,
  HAPPENING,
  // In `settings`:
  PRIORITY,
  PERIODIC,
  APERIODIC,
  SPORADIC,
  GROUP,
  MEMORY,
  CLOCK,
  DESCRIPTOR,
}

/** How every record of `schedulables`, `events` and `settings` begins. Its other words are written under LOCK. */
export const enum RecordWord {
  /** The next in the free list. */
  LINK,
  LOCK,
  /** Goes up when the record is destroyed or freed, which makes every older handle stale. */
  GENERATION,
  KIND,
  /** The thread whose JavaScript object keeps it, or 0. */
  OWNER,
  /** 1 once other threads may have objects for it. */
  PINNED,
  /** How many other records refer to it. Changed atomically. */
  REFS,
  DESTROYED,
  UNREF,
  /** 1 while somebody waits for it to stop being busy. */
  IDLE_WAITER,
  SIZE,
}

/** A fire writes only the first 64 bytes, and reads nothing else that a run writes. */
export const enum SchedWord {
  /** Serial numbers of the oldest pending release, and of the next to come. */
  HEAD = RecordWord.SIZE,
  TAIL = HEAD + 1,
  /** The ends of the chain in `queues`. */
  FIRST = TAIL + 1,
  LAST = FIRST + 1,
  /** The thread that is running a job, or 0. */
  RUNNER = LAST + 1,
  /** Pending releases before this serial number have been counted as misses. */
  MISSES_COUNTED = RUNNER + 1,
  /** The manual clock that must wait for it; `SEVERAL_CLOCKS`; or 0. */
  SIMULATION = MISSES_COUNTED + 1,
  /** Counts unless SCHEDULING is set. */
  PRIORITY = SIMULATION + 1,
  SCHEDULING = PRIORITY + 1,
  RELEASE = SCHEDULING + 1,
  GROUP = RELEASE + 1,
  POLICY = GROUP + 1,
  /** The thread that runs all of its jobs; 0 for a pooled handler. */
  HOME_THREAD = POLICY + 1,
  HISTOGRAMS = HOME_THREAD + 1,
  /** A hint: the real-time periodic timer that last released it, and no other handler; or 0. */
  TIMER = HISTOGRAMS + 1,
  DESCRIPTOR = TIMER + 1,
  /** The epoch in which it asked for lanes, shifted over a bit for each band that it asked in. */
  LANES_REQUESTED = DESCRIPTOR + 1,
  /** The chunk that holds release MISSES_COUNTED - 1. */
  CURSOR = LANES_REQUESTED + 1,
  /** Counts changes to its parameters. */
  RESCHEDULES = CURSOR + 1,
  /** While the job sleeps on a manual clock: that clock, and RESCHEDULES when the sleep was planned. */
  SLEEP_CLOCK = RESCHEDULES + 1,
  SLEEP_RESCHEDULES = SLEEP_CLOCK + 1,
  NAME = SLEEP_RESCHEDULES + 1,
  /** The chain of its arguments' bytes; minus their number, if they are in the record; or 0. */
  ARGS = NAME + 1,
  MEMORY = ARGS + 1,
  HEAP_MIB = MEMORY + 1,
  FEASIBLE = HEAP_MIB + 1,
  /** The epoch in which its own worker could not be started. Written by the service. */
  BROKEN = FEASIBLE + 1,
  /** A thread's `Stage`. Changed atomically. */
  PHASE = BROKEN + 1,
  /** A `LateMode`, or 0 to follow its parameters. */
  LATE = PHASE + 1,
  DESCHEDULED = LATE + 1,
  /** 1 once a thread has had its first release. */
  BEGUN = DESCHEDULED + 1,
  /** `JobFlag`s. */
  JOB = BEGUN + 1,
  /** 1 while `checkpoint()` may have to hold the job. */
  THROTTLED = JOB + 1,
  /** 1 while the job sleeps in a blocking call with no timeout. Written by the runner, without the lock. */
  PARKED = THROTTLED + 1,
  OS_THREAD = PARKED + 1,
  SIZE = 96,
}

export const enum SchedWide {
  // Numbers:
  /** Releases that were taken back, and so will never be completed. */
  WITHDRAWN = 24,
  /** Kept only while it has release parameters. */
  LAST_ARRIVAL,
  COMPLETED,
  /** Stamps of the running job. */
  ARRIVAL,
  STARTED,
  ELIGIBILITY,
  /** When the last job was due, after any delay for its minimum inter-arrival time. */
  LAST_DUE,
  MISSES,
  OVERRUNS,
  FAILURES,
  DROPPED,
  /** Readings of the runner's CPU time: when the group was last charged, and at the last refill. */
  CPU_CHARGED,
  CPU_REFILLED,
  /** When metering began, as a stamp of the group's clock. */
  GROUP_SINCE,
  SLEEP_UNTIL,
  // Times of a periodic thread. A handler keeps short arguments here instead.
  /** Of the current or last release. Before the first, when the thread became schedulable. */
  RELEASED_AT,
  /** Releases before this are dropped. */
  FLOOR,
  /** Releases up to this have been counted as misses. */
  MISSES_COUNTED_AT,
  /** The period as last seen, and when that changed. */
  PERIOD,
  CHANGED_AT,
  THROTTLED_UNTIL,
}

export const enum JobFlag {
  MISSED = 1,
  OVERRAN = 2,
  /** The cost has been used up since the last refill. */
  SPENT = 4,
  METERED = 8,
  /** Its runner will start the metering, once the handler's module has loaded. */
  SELF_METERED = 16,
}

export const enum ThreadPhase {
  NEW,
  /** `start()` has been called, and the supervisor has not heard of it. */
  REQUESTED,
  STARTING,
  RUNNING,
  ENDED,
}

export const enum LateMode {
  KEEP = 1,
  SKIP,
}

/** The low bits of a scheduler's number say how it ranks handlers. The two built-in ones have no other bits. */
export const enum Policy {
  PRIORITY,
  EDF,
  OWN,
  MASK = 3,
}

export const enum EventWord {
  /** The handlers of an event, or the events of a happening. */
  MEMBERS = RecordWord.SIZE,
  /** Unique to each state of MEMBERS. Read without the lock. */
  VERSION = MEMBERS + 1,
  STATE = VERSION + 1,
  CLOCK = STATE + 1,
  /** Orders timers that are due at the same time. */
  ORDER = CLOCK + 1,
  /** Whom a sleeper wakes, or who listens for a happening. */
  THREAD = ORDER + 1,
  NAME = THREAD + 1,
  /** 1 once it has been bound to a happening. */
  BOUND = NAME + 1,
  /** A hint: 1 once it has been due at the same instant as another timer. Written without the lock. */
  COINCIDES = BOUND + 1,
  SIZE = 32,
}

export const enum EventWide {
  DUE = 10,
  /** A `TimeOrDelay`: where `start()` puts DUE. */
  WHEN,
  /** 0 for a timer that fires once. */
  INTERVAL,
  /** A DUE that a lane is waiting for. Written without the lock. */
  LANE_AWAITS,
}

export const enum TimerState {
  STOPPED,
  ENABLED,
  DISABLED,
}

/** Each word of a parameter object is read and written atomically, without the lock. */
export const enum ParamWord {
  PRIORITY = RecordWord.SIZE,
  CLOCK = PRIORITY + 1,
  OVERRUN_HANDLER = CLOCK + 1,
  MISS_HANDLER = OVERRUN_HANDLER + 1,
  /** The only schedulable that it has ever been bound to; -1 if there have been more. */
  SOLE = MISS_HANDLER + 1,
  QUEUE_LENGTH = SOLE + 1,
  /** Each an `ExcessMode`. */
  ON_OVERFLOW = QUEUE_LENGTH + 1,
  ON_VIOLATION = ON_OVERFLOW + 1,
  LATE = ON_VIOLATION + 1,
  SIZE = 48,
}

export const enum ParamWide {
  /** A `TimeOrDelay`. */
  START = 10,
  /** Or the minimum inter-arrival time. */
  PERIOD,
  COST,
  /** 0 means the period, if there is one. */
  DEADLINE,
  MAX_HEAP_BYTES,
  /** Of a group: 1 + the start of its first period; its account; and the last deadline that it missed. */
  ORIGIN,
  ACCOUNT,
  MISSED_AT,
}

/** What to do with a fire that a handler's parameters do not allow. */
export const enum ExcessMode {
  SAVE,
  IGNORE,
  REPLACE,
  EXCEPT,
}

export const enum ClockWord {
  /** Numbers of the last `advance()` that was asked for, and of the last that is done. */
  ASKED = RecordWord.SIZE,
  ANSWERED = ASKED + 1,
}

export const enum ClockWide {
  BASE = 10,
  /** Written by the scheduler worker. */
  NOW,
  TARGET,
}

/** A descriptor is what lanes need to run some handlers: a task, and the shared objects in their arguments. */
export const enum DescriptorWord {
  /** 1 if the task is an async function. */
  ASYNC = RecordWord.SIZE,
  CREATOR = ASYNC + 1,
  /** A service that has a copy. */
  KEEPER = CREATOR + 1,
  /** A bit for each band in which a handler has it, and for each whose lanes have loaded it. */
  BANDS = KEEPER + 1,
  READY = BANDS + 1,
  /** 1 once any lane has loaded it. */
  LOADED = READY + 1,
  /** The encoded reason why it cannot be loaded. */
  ERROR = LOADED + 1,
}
