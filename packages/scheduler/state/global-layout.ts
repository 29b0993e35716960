/**
 * The layout of `globals`, which holds all of the scheduler's shared state that is not a record.
 *
 *   | settings and ids | counters | wait sets | table headers | bands | lanes |
 */
import { CacheLine, MutexWord, TableWord, WaitSetWord } from '../../memory/index.ts';

export const enum Limit {
  /** The most records in a table whose indices go in dirty sets. */
  RECORDS = 2 ** 20 - 1,
  BANDS = 4,
  BAND_LANES = 256,
  /** The maximum of the `lanes` setting. A band's other lanes are spare lanes, started while others are blocked. */
  ACTIVE_LANES = 192,
  SPARE_LANES = BAND_LANES - ACTIVE_LANES,
}

/**
 * The numbers of the dirty sets. Each band has a set, numbered as the band is. Each slot of the thread table has a set
 * too, numbered from LOCAL_QUEUES.
 */
export const enum DirtySet {
  SCHEDULABLES = Limit.BANDS,
  TIMERS = SCHEDULABLES + 1,
  CLOCKS = TIMERS + 1,
  BOUND = CLOCKS + 1,
  DESCRIPTORS = BOUND + 1,
  LOCAL_QUEUES = DESCRIPTORS + 1,
}

export const enum GlobalWord {
  /** The thread ids of the scheduler worker, and of the *leader*: the supervisor whose service is in charge. */
  SCHEDULER,
  LEADER,
  /**
   * MAIN_JOINED is 1 once the main thread has asked for a service. MAIN_SERVICE is the thread id of that service, which
   * takes over from any other leader.
   */
  MAIN_JOINED,
  MAIN_SERVICE,
  /** The thread id of a service that has handed over, for as long as its lanes are finishing their jobs. */
  FORMER_LEADER,
  /** 1 if the main thread is in this runtime. */
  MAIN_PRESENT,
  /** Counts events such as the end of a lane, a band or the scheduler worker being given up, and a change of leader. */
  DISRUPTIONS,
  /** The *epoch*: the number of shutdowns so far. */
  EPOCH,
  /** The epoch, plus 1, in which the scheduler worker was given up. */
  FAILED,
  /**
   * Incremented by `pauseLanes` and by `resumeLanes`, so it is odd during a batch of releases that lanes must see
   * whole.
   */
  PAUSES,
  /** 1 while the scheduler worker is asked to end, so that another service can start one. */
  STOP_REQUESTED,
  /** 1 while the scheduler worker's watchdog monitors work that has no lane. */
  WATCHING,
  /** 1 while the scheduler worker has releases in its backlog that it has yet to make. */
  BACKLOG,

  /** Counts changes that may have altered which handler is more urgent. */
  RERANKS,
  /** Counts changes that a user-defined scheduler on another thread must be notified of. */
  ELIGIBILITY_CHANGES,
  DESCRIPTORS_FREED,
  /** The record whose members are the happenings. */
  HAPPENINGS,
  DEFAULT_POLICY,
  MAX_ACTIVE_LANES,
  NO_PREEMPTION,
  /** For each band, its highest lane number plus 1. Written by the service. */
  LANE_COUNTS,
  /** The next sequence number. Each release and each start of a timer takes one. */
  SEQUENCE = 32,
  /**
   * Two words: the real time by which the scheduler worker will next drain its dirty sets. While the scheduler worker
   * is awake the value is out of date, but a drain is then about to happen.
   */
  WAKES_BY = 48,
  /** A hint, in three words: the due time and the index of the last real-time timer that fired. */
  LAST_DUE = 40,
  LAST_TIMER = 42,
  /** Counts changes that affect what lanes may run: to the bands' dirty sets, permits, ranks and pauses. */
  CHANGES = 64,
  /** A wait set, woken when a contended record lock or band lock is released. */
  CONTENDED = 96,
  /**
   * A wait set, woken when a lane has loaded a task, a manual clock has finished an advance, or a record with an
   * IDLE_WAITER may have gone idle.
   */
  STATUS_CHANGED = CONTENDED + WaitSetWord.SIZE,
  FEASIBILITY = STATUS_CHANGED + WaitSetWord.SIZE,
  TABLES = FEASIBILITY + MutexWord.SIZE,
  BANDS = TABLES + 6 * TableWord.SIZE,
  LANES = BANDS + Limit.BANDS * 2 * CacheLine.WORDS,
  SIZE = LANES + Limit.BANDS * Limit.BAND_LANES * 2 * CacheLine.WORDS,
}

export const enum BandWord {
  /** 1 while the band's ready heap may be non-empty. QUEUED, TOP_LEVEL and TOP_KEY are written under LOCK. */
  QUEUED,
  TOP_LEVEL,
  /** Two words. */
  TOP_KEY,
  /** How many handlers have requested this band's lanes in this epoch. Counting stops at `Limit.BAND_LANES`. */
  HANDLERS = 4,
  /** Set by the scheduler worker to ask for another lane. */
  GROW,
  /** A `Health`. Written by the service. */
  HEALTH,
  LOCK = 32,
  /** Counts the jobs that the band's lanes have started. */
  TAKEN,
  SIZE = 64,
}

export const enum Health {
  OK,
  /** The band can have no more lanes. */
  FULL,
  /** The band has no lanes, and none can be started. */
  BROKEN,
}

/** A lane writes its own words, except where another writer is named. */
export const enum LaneWord {
  /**
   * A `LaneState`. The service writes it before the lane starts and after it ends. The scheduler worker sets a stalled
   * lane to BLOCKED, and so does the service if the lane is stuck loading a module.
   */
  STATE,
  /** LEVEL and KEY are the rank of the lane's job. */
  LEVEL,
  /** Two words. */
  KEY,
  THREAD = 4,
  OS_THREAD,
  /** How many messages the service has sent (written by the service), and how many the lane has processed. */
  MESSAGES_SENT,
  MESSAGES_READ,
  /** Set by the service: the lane is to end after its present job. */
  STOP_REQUESTED,
  /** The descriptor that the lane is loading, or 0; and the generation of the last descriptor that it began to load. */
  LOADING,
  LOADING_GENERATION,
  /** 1 once the lane has begun to load any of the user's modules. */
  RAN_USER_CODE,
  /** Set by the service before it terminates the lane. */
  TERMINATED,
  /** Set by any thread to make the lane look for work. */
  SIGNALLED = 16,
  JOBS = 32,
  SIZE = 64,
}

export const enum LaneState {
  NONE,
  STARTING,
  LOADING,
  /** Waiting for a signal, with nothing else to do. */
  IDLE,
  /** Waiting for a signal on its event loop, which may be busy. */
  LISTENING,
  /**
   * Like LISTENING, but the lane also has jobs that are awaiting. It takes only async functions, which are unlikely to
   * block those jobs.
   */
  SHARING,
  /** The lane holds one of the `lanes` permits. */
  ACTIVE,
  /** The lane's job is blocked or awaiting, and the lane has given up its permit. */
  BLOCKED,
  RETIRING,
}
