/**
 * The layout of the scheduler's records. The scheduler's shared memory consists of `globals` (see global-layout.ts) and
 * tables of fixed-size records. A record is identified by its index, and index 0 means "none". Enums named `…Word` are
 * offsets in 4-byte words, and enums named `…Wide` are offsets in 8-byte words from the same start.
 *
 * A *time* is a bigint of nanoseconds on some clock. A *stamp* is a number of nanoseconds since that clock's base. A
 * stamp is cheaper than a time, and is exact for 104 days.
 */

declare const brand: unique symbol;

/** The index of a record in the `schedulables` table. The brand keeps it from being mixed up with any other number. */
export type SchedulableIndex = number & {
  /** For the type checker only: it does not exist at run time. */
  readonly [brand]: 'schedulable';
};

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
  SLEEP_TIMER,
  HAPPENING,
  // In `resources`:
  PRIORITY,
  PERIODIC,
  APERIODIC,
  SPORADIC,
  GROUP,
  MEMORY,
  CLOCK,
  DESCRIPTOR,
}

/**
 * The header of every record in `schedulables`, `events` and `resources`. A record's other words are written under
 * LOCK.
 */
export const enum RecordWord {
  /** The next record in the free list. */
  LINK,
  LOCK,
  /** Incremented when the record is destroyed or freed, which makes every older handle stale. */
  GENERATION,
  KIND,
  /** The thread whose handle keeps the record alive, or 0. */
  OWNER,
  /** 1 once other threads may have handles to the record. */
  PINNED,
  /** How many other records refer to this record. Changed atomically. */
  REFS,
  DESTROYED,
  UNREF,
  /** 1 while a thread waits for the record to stop being busy (see timers/activity.ts). */
  IDLE_WAITER,
  SIZE,
}

/**
 * The words of a handler or a thread. A fire writes only the first 64 bytes, and reads no other word that a job writes.
 */
export const enum SchedWord {
  /** Serial numbers of the oldest pending release, and of the next release to arrive. */
  HEAD = RecordWord.SIZE,
  TAIL = HEAD + 1,
  /** The first and last chunks of the release queue, in `queues`. */
  FIRST = TAIL + 1,
  LAST = FIRST + 1,
  /** The thread that is running a job, or 0. */
  RUNNER = LAST + 1,
  /** Pending releases before this serial number have been counted as misses. */
  MISSES_COUNTED = RUNNER + 1,
  /** The manual clock that must wait for this schedulable before it advances; `SEVERAL_CLOCKS`; or 0. */
  SIMULATION = MISSES_COUNTED + 1,
  /** The priority, unless SCHEDULING refers to a parameter record, which then holds the priority. */
  PRIORITY = SIMULATION + 1,
  SCHEDULING = PRIORITY + 1,
  RELEASE = SCHEDULING + 1,
  GROUP = RELEASE + 1,
  POLICY = GROUP + 1,
  /** The thread that runs all of the schedulable's jobs; 0 for a pooled handler. */
  HOME_THREAD = POLICY + 1,
  HISTOGRAMS = HOME_THREAD + 1,
  /** A hint: the real-time periodic timer that last released this handler, if that timer has no other handler; or 0. */
  TIMER = HISTOGRAMS + 1,
  DESCRIPTOR = TIMER + 1,
  /** `(epoch + 1) << Limit.BANDS`, plus a bit for each band in which the handler has requested lanes in that epoch. */
  LANES_REQUESTED = DESCRIPTOR + 1,
  /** The chunk that holds release MISSES_COUNTED - 1. */
  CURSOR = LANES_REQUESTED + 1,
  /** Counts changes to the schedulable's parameters. */
  RESCHEDULES = CURSOR + 1,
  /** While the job sleeps on a manual clock: that clock, and the value of RESCHEDULES when the sleep was planned. */
  SLEEP_CLOCK = RESCHEDULES + 1,
  SLEEP_RESCHEDULES = SLEEP_CLOCK + 1,
  NAME = SLEEP_RESCHEDULES + 1,
  /**
   * The encoded arguments: the first chunk of their chain; minus their size in bytes, if they are in the record; or 0.
   */
  ARGS = NAME + 1,
  MEMORY = ARGS + 1,
  HEAP_MIB = MEMORY + 1,
  FEASIBLE = HEAP_MIB + 1,
  /** The epoch, plus 1, in which a bound handler's worker could not be started. Written by the service. */
  BROKEN = FEASIBLE + 1,
  /** A thread's `ThreadPhase`. Changed atomically. */
  PHASE = BROKEN + 1,
  /** A `LateMode`, or 0 to use the mode of the release parameters. */
  LATE = PHASE + 1,
  DESCHEDULED = LATE + 1,
  /** 1 once a thread has had its first release. */
  BEGUN = DESCHEDULED + 1,
  /** `JobFlag`s. */
  JOB = BEGUN + 1,
  /** 1 while `checkpoint()` may have to suspend the job. */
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
  /** Updated only while the handler has release parameters. */
  LAST_ARRIVAL,
  COMPLETED,
  /** Stamps of the running job. */
  ARRIVAL,
  STARTED,
  ELIGIBILITY,
  /** When the last job was due, after any delay for the minimum inter-arrival time. */
  LAST_DUE,
  MISSES,
  OVERRUNS,
  FAILURES,
  DROPPED,
  /** Readings of the runner's CPU time: when the group was last charged, and when the cost was last refilled. */
  CPU_CHARGED,
  CPU_REFILLED,
  /** When metering began, as a stamp of the group's clock. */
  GROUP_SINCE,
  SLEEP_UNTIL,
  // Times of a periodic thread. A handler stores short arguments here instead.
  /** The time of the current or last release. Before the first release, the time when the thread became schedulable. */
  RELEASED_AT,
  /** Releases before this time are dropped. */
  FLOOR,
  /** Releases up to this time have been counted as misses. */
  MISSES_COUNTED_AT,
  /** The period as it was last read, and the time when it last changed. */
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
  /** The runner, and not the scheduler worker, will start the metering, once the handler's module has loaded. */
  SELF_METERED = 16,
}

export const enum ThreadPhase {
  NEW,
  /** `start()` has been called, and the supervisor has not received the request yet. */
  REQUESTED,
  STARTING,
  RUNNING,
  ENDED,
}

export const enum LateMode {
  KEEP = 1,
  SKIP,
}

/**
 * The low bits of a scheduler's number say how it ranks handlers. CUSTOM is a user-defined ranking. The numbers of the two
 * built-in schedulers have no other bits.
 */
export const enum Policy {
  PRIORITY,
  EDF,
  CUSTOM,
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
  /** The thread that a SLEEP_TIMER wakes, or the thread that listens for a happening. */
  THREAD = ORDER + 1,
  NAME = THREAD + 1,
  /** 1 once the event has been bound to a happening. */
  BOUND = NAME + 1,
  /** A hint: 1 once the timer has been due at the same instant as another timer. Written without the lock. */
  COINCIDES = BOUND + 1,
  SIZE = 32,
}

export const enum EventWide {
  DUE = 10,
  /** A `TimeOrDelay`: where `start()` puts DUE. */
  WHEN,
  /** 0 for a timer that fires once. */
  INTERVAL,
  /** The value of DUE that a lane is waiting for (LANE-1). Written without the lock. */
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
  /** The only schedulable that these parameters have ever been bound to; 0 if none; -1 if there have been several. */
  SOLE_USER = MISS_HANDLER + 1,
  QUEUE_LENGTH = SOLE_USER + 1,
  /** Each an `ExcessMode`. */
  ON_OVERFLOW = QUEUE_LENGTH + 1,
  ON_VIOLATION = ON_OVERFLOW + 1,
  LATE = ON_VIOLATION + 1,
  SIZE = 48,
}

export const enum ParamWide {
  /** A `TimeOrDelay`. */
  START = 10,
  /** The period, or the minimum inter-arrival time. */
  PERIOD,
  COST,
  /** 0 means the period, if there is one. */
  DEADLINE,
  MAX_HEAP_BYTES,
  /**
   * For a group. ORIGIN is 1 + the time of its first use, from which a relative START counts. ACCOUNT is described in
   * jobs/group.ts. MISSED_AT is the last deadline that the group missed.
   */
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
  /** Serial numbers of the last `advance()` that was requested, and of the last that has finished. */
  REQUESTED = RecordWord.SIZE,
  COMPLETED = REQUESTED + 1,
}

export const enum ClockWide {
  BASE = 10,
  /** Written by the scheduler worker. */
  NOW,
  TARGET,
}

/** A task descriptor is what a lane needs to run a handler: the task, and the shared objects in the arguments. */
export const enum DescriptorWord {
  /** 1 if the task is an async function. */
  ASYNC = RecordWord.SIZE,
  CREATOR = ASYNC + 1,
  /** The thread id of a service that stores a copy of the descriptor. */
  STORED_BY = CREATOR + 1,
  /** Bit sets of bands: those in which a handler uses the descriptor, and those whose lanes have loaded it. */
  BANDS = STORED_BY + 1,
  READY = BANDS + 1,
  /** 1 once any lane has loaded the descriptor. */
  LOADED = READY + 1,
  /** A chain that holds the encoded reason why the descriptor cannot be loaded; or 0. */
  ERROR = LOADED + 1,
}
