/**
 * The board: what the scheduler shares that is not a record.
 *
 *   | settings and ids | counters | wait sets | table headers | bands | lanes |
 */
import { CacheLine, MutexWord, TableWord, WaitSetWord } from '../../memory/index.ts';

export const enum Limit {
  /** Of each table whose records can be marked. */
  RECORDS = 2 ** 20 - 1,
  BANDS = 4,
  BAND_LANES = 256,
  /** The most that `lanes` can be. The rest stand in for lanes that are blocked. */
  ACTIVE_LANES = 192,
  SPARE_LANES = BAND_LANES - ACTIVE_LANES,
}

/** The sets of marks. Each band has one, and so has each slot of the thread table. */
export const enum DirtySet {
  SCHEDULABLES = Limit.BANDS,
  TIMERS = SCHEDULABLES + 1,
  CLOCKS = TIMERS + 1,
  BOUND = CLOCKS + 1,
  DESCRIPTORS = BOUND + 1,
  LOCAL_QUEUES = DESCRIPTORS + 1,
}

export const enum GlobalWord {
  /** The thread ids of the scheduler worker, and of the supervisor whose service is in charge. */
  SCHEDULER,
  LEADER,
  /** 1 once the main thread has asked for a service; and the id of that, which takes charge from any other. */
  MAIN_JOINED,
  MAIN_SERVICE,
  /** The id of a service that has handed over, while its lanes finish their jobs. */
  FORMER_LEADER,
  /** 1 if the main thread is in this runtime. */
  MAIN_PRESENT,
  /** Counts the times that lanes or the scheduler worker were given up, or changed hands. */
  DISRUPTIONS,
  /** Counts shutdowns. */
  EPOCH,
  /** The epoch, plus 1, in which the scheduler worker was given up. */
  FAILED,
  /** Counts the starts and ends of batches of releases that must be seen whole, and so is odd during one. */
  PAUSES,
  /** 1 while the scheduler worker is asked to end, so that another service can start one. */
  STOP_REQUESTED,
  /** 1 while the scheduler worker keeps an eye on work that has no lane. */
  WATCHING,
  /** 1 while the scheduler worker has releases that it has yet to make. */
  BACKLOG,

  /** Counts changes that may have altered which handler is more urgent. */
  RERANKS,
  /** Counts changes that a user's scheduler on another thread has to hear of. */
  STALE,
  DESCRIPTORS_FREED,
  /** The record whose members are the happenings. */
  HAPPENINGS,
  DEFAULT_POLICY,
  MAX_ACTIVE_LANES,
  NO_PREEMPTION,
  /** For each band, one past its highest lane. Written by the service. */
  LANE_COUNTS,
  /** Numbers releases and starts of timers. */
  SEQUENCE = 32,
  /** Two words: the real time by which the scheduler worker will next look at its marks, unless it is about to. */
  WAKES_BY = 48,
  /** A hint, in three words: when the last real-time timer to fire was due, and which it was. */
  LAST_DUE = 40,
  LAST_TIMER = 42,
  /** Counts changes to what lanes may run: marks, seats, ranks and pauses. */
  CHANGES = 64,
  /** Woken when a lock that somebody wanted is let go. */
  CONTENDED = 96,
  /** Woken when a lane has loaded something, a manual clock has arrived, or a witness has gone idle. */
  STATUS_CHANGED = CONTENDED + WaitSetWord.SIZE,
  FEASIBILITY = STATUS_CHANGED + WaitSetWord.SIZE,
  TABLES = FEASIBILITY + MutexWord.SIZE,
  BANDS = TABLES + 6 * TableWord.SIZE,
  LANES = BANDS + Limit.BANDS * 2 * CacheLine.WORDS,
  SIZE = LANES + Limit.BANDS * Limit.BAND_LANES * 2 * CacheLine.WORDS,
}

export const enum BandWord {
  /** 1 while its lineup may have something in it. With the next two, written under LOCK. */
  QUEUED,
  TOP_LEVEL,
  /** Two words. */
  TOP_KEY,
  /** How many handlers have asked for its lanes in this epoch, up to a bound. */
  HANDLERS = 4,
  /** Set by the scheduler worker to ask for another lane. */
  GROW,
  /** A `Health`. Written by the service. */
  HEALTH,
  LOCK = 32,
  /** Counts the jobs begun. */
  TAKEN,
  SIZE = 64,
}

export const enum Health {
  OK,
  /** It can have no more lanes. */
  FULL,
  /** It has none, and none can be started. */
  BROKEN,
}

/** A lane writes its own words, except where another writer is named. */
export const enum LaneWord {
  /** A `LaneState`. The service writes it before and after the lane's life, and the scheduler worker on a stall. */
  STATE,
  /** The rank of its job. */
  LEVEL,
  /** Two words. */
  KEY,
  THREAD = 4,
  OS_THREAD,
  /** Counts of the messages that the service has sent, and of those that the lane has dealt with. */
  MESSAGES_SENT,
  MESSAGES_READ,
  /** Set by the service: the lane is to end after its present job. */
  STOP_REQUESTED,
  /** The descriptor that it is loading, and the generation of the last that it began to. */
  LOADING,
  LOADING_GENERATION,
  /** 1 once it has begun to load any module of the user's. */
  USED,
  /** Set by the service before it terminates the lane. */
  TERMINATED,
  /** Set by anyone to make it look for work. */
  SIGNALLED = 16,
  JOBS = 32,
  SIZE = 64,
}

export const enum LaneState {
  NONE,
  STARTING,
  LOADING,
  /** Waiting for a call, with nothing else to do. */
  IDLE,
  /** Waiting for a call on its event loop, which may be busy. */
  LISTENING,
  /** The same, with jobs that are awaiting. It takes only async functions, which are unlikely to block those. */
  SHARING,
  /** It has one of the `lanes` seats. */
  ACTIVE,
  /** Its job is blocked or awaiting, and has given up its seat. */
  BLOCKED,
  RETIRING,
}
