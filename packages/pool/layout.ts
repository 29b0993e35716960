/**
 * The shared memory of one pool. An *address* is the index of a word, and address 0 means none.
 *
 *   | arena header | `PoolWord`s | blocks: workers, clients, slabs of calls, executions, keys, tasks, cells, payloads … |
 *
 * A word is read and written under the arena's lock, unless its comment says otherwise. Floats take two words, at an even offset.
 */
import { WaitSetWord } from '../memory/index.ts';

const enum Line {
  /** Words that different threads write sit this far apart, as with `CacheLine`. */
  WORDS = 32,
}

export const enum ArenaWord {
  /** The first address that has never been allocated. */
  TOP = 1,
  /** The first free cell. */
  FREE_CELLS,
  /** The first free block of each size. A size is a power of two, and the list's index is its exponent. */
  FREE_LISTS = Line.WORDS,
  /** The words of LOG in use. */
  LOG_LENGTH = 2 * Line.WORDS,
  /** Pairs of an address and the value that it had before the current transaction. */
  LOG = LOG_LENGTH + 2,
  MUTEX = 24 * Line.WORDS,
  SIZE = 32 * Line.WORDS,
}

export const enum Limit {
  /** Workers beyond `workers`, each for one call that would otherwise deadlock the pool. */
  SPARE_WORKERS = 64,
  INBOX_CALLS = 8192,
  SLAB_CALLS = 2 ** 6,
  /** A bitmap has a bit for each worker. */
  BITMAP_WORDS = 32,
}

/** The level of a call in a queue is its priority, from 1 to 40, or this. */
export const enum Level {
  BROADCAST = 41,
}

/** A doubly linked list of calls. */
export const enum ListWord {
  FIRST,
  LAST,
  SIZE,
}

/** A priority queue of calls: a list for each level. */
export const enum QueueWord {
  COUNT,
  /** Two words, with a bit for each level whose list is not empty. */
  LEVELS,
  LISTS = 4,
  SIZE = 3 * Line.WORDS,
}

export const enum PoolState {
  OPEN,
  /** It takes no new calls, except those that its own calls make. */
  CLOSING,
  /** Its workers have ended. */
  CLOSED,
}

export const enum PoolWord {
  /** A `PoolState`. Atomic. */
  STATE = ArenaWord.SIZE,
  /** The thread whose death ends the pool: first the one that asked for a manager, and then the supervisor. Atomic. */
  MANAGER,
  /** The plain thread whose supervisor manages the pool. */
  HOST,
  /** 1 while the manager could start another worker. Atomic. */
  MAY_GROW,
  /** The highest priority that any call has had. */
  TOP_PRIORITY,
  /** Why the manager cancels every call, as an `Outcome`; or 0. Atomic. */
  CANCEL_ALL,
  /** Floats, in ms on the shared clock: when `close()` stops waiting, and when the manager next checks deadlines. */
  CLOSE_BY,
  ALARM = CLOSE_BY + 2,
  /** Addresses that never change: of the worker records, the inbox's mutex, and two wait sets. */
  WORKERS = ALARM + 2,
  INBOX_MUTEX,
  MANAGER_WAITERS,
  STATE_WAITERS,
  /** The first of each of three singly linked lists. */
  CLIENTS,
  TASKS,
  FREE_SLABS,
  /** The hash table of keys, which is allocated at the first key. */
  KEY_BUCKETS,
  /** A payload: the errors of the workers' clean-ups, for `close()`. */
  CLOSE_ERROR,
  /** 1 while publisher.ts needs a notice to look at the pool again. Atomic. */
  PUBLISHER_ASLEEP = CLOSE_ERROR + 4,

  /** Whoever has work for the manager adds 1. Atomic. */
  MANAGER_NOTICES = STATE + Line.WORDS,
  /** Whoever wants to hear of the workers' threads adds 1. Atomic. */
  WATCH_REQUESTS,

  /** How many calls have been put in the inbox. Atomic, and written under the inbox's mutex. */
  INBOX_TAIL = MANAGER_NOTICES + Line.WORDS,
  /** The tail may advance to here with no check of the limits. Under the inbox's mutex. */
  INBOX_CREDIT,

  /** How many calls have been moved from the inbox to a queue. */
  INBOX_HEAD = INBOX_TAIL + Line.WORDS,
  /** INBOX_HEAD as it was at the end of the last drain. Atomic. */
  DRAINED,
  /** The number of waiting calls is INBOX_TAIL less this. */
  DEPARTED,
  EXECUTIONS,
  /** The number of the worker that took the latest call. */
  LAST_TAKER,
  NEXT_KEY_WORKER,
  /** Floats. */
  COMPLETED = INBOX_HEAD + 6,
  FAILED = COMPLETED + 2,
  REPLACED = FAILED + 2,
  BUSY_MS = REPLACED + 2,
  REPORTED_BUSY_MS = BUSY_MS + 2,
  /** The calls that any worker may take. */
  QUEUE = INBOX_HEAD + Line.WORDS,

  /** Four bitmaps of workers, which idle-workers.ts explains. Atomic. */
  SEARCHING = QUEUE + QueueWord.SIZE,
  IDLE = SEARCHING + Limit.BITMAP_WORDS,
  AVAILABLE = IDLE + Limit.BITMAP_WORDS,
  BACKING_OFF = AVAILABLE + Limit.BITMAP_WORDS,

  /** Two histograms. */
  WAIT_TIME = BACKING_OFF + Limit.BITMAP_WORDS,
  RUN_TIME = WAIT_TIME + 4 * Line.WORDS,

  /** A ring of the addresses of calls. */
  INBOX = RUN_TIME + 4 * Line.WORDS,
  SIZE = INBOX + Limit.INBOX_CALLS,
}

/** An encoded value. */
export const enum PayloadWord {
  /** A codec `Format`, or a `PayloadFormat`. */
  FORMAT,
  BYTES,
  /** The block that holds the bytes. If it is 0, they follow these words. */
  BLOCK,
  SIZE = 4,
}

export const enum PayloadFormat {
  /** No arguments, or a result of `undefined`. */
  EMPTY = -1,
  /** The value travels by message. */
  PARCEL = -2,
}

export const enum CallState {
  /** Its client has the record: unused, in the inbox, or settled. */
  WITH_CLIENT,
  /** In the pool's queue or a worker's. */
  QUEUED,
  /** In its key's list, behind another call with that key. */
  BEHIND_KEY,
  /** A worker has it, and is loading its task's module. */
  LOADING,
  RUNNING,
}

/** How a call or a shared Future was settled. Only the first two have a payload. */
export const enum Outcome {
  PENDING,
  VALUE,
  ERROR,
  CANCELLED,
  PARENT_CANCELLED,
  TIMED_OUT,
  CLOSE_TIMED_OUT,
  SHUT_DOWN,
  CALLER_DIED,
  MANAGER_DIED,
  /** The pool's memory had no room for its result or its error. */
  NO_ROOM,
}

export const enum CallFlag {
  /** The payload is the only argument, and not an array of arguments. */
  ONE_ARGUMENT = 1,
  /** It, or a call that it descends from, holds a key. */
  UNDER_KEY = 2,
  /** It was settled by something other than its own return. */
  CUT_SHORT = 4,
  /** Its arguments hold a Future, so it may wait for a call that it did not make. */
  HAS_FUTURE = 8,
  /** Its result is on its way by message. */
  SENDING = 16,
  /** A worker has died while loading its module. */
  REQUEUED = 32,
  /** Its arguments go straight to its worker, and so are lost if that dies. */
  DIRECT = 64,
  /** The call that made it awaits it. */
  AWAITED = 128,
}

/** A call. Its client writes it without the lock while its state is WITH_CLIENT. */
export const enum CallWord {
  STATE,
  PREVIOUS,
  /** The next call in a list, or in its client's list of settled calls. */
  NEXT,
  /** The queue that it is in, or that it was taken from. */
  QUEUE,
  LEVEL,
  /** Its position in the inbox, which orders calls of one level. */
  SEQUENCE,
  CLIENT,
  /** Its index among its client's records, and its number among its client's calls. */
  INDEX,
  SERIAL,
  TASK,
  FLAGS,
  EXECUTION,
  /** Its key's entry, and the cell of its Future if another thread has that. */
  KEY,
  CELL,
  OUTCOME,
  /** 1 + the number of the only worker that may run it; or 0. */
  WORKER,
  /** The FORK_ID of the execution that made it; or 0. */
  PARENT,
  /** Floats. */
  SUBMITTED_AT = PARENT + 2,
  TIMEOUT_MS = SUBMITTED_AT + 2,
  /** Its arguments, and later its result. */
  PAYLOAD = TIMEOUT_MS + 2,
  DATA = PAYLOAD + PayloadWord.SIZE,
  SIZE = 64,
}

/** Records of calls are allocated `Limit.SLAB_CALLS` at a time. The first record's place is taken by this link. */
export const enum SlabWord {
  NEXT,
}

/** A worker's run of one call. It outlives the call if that is cancelled. */
export const enum ExecutionWord {
  /** The next of its worker's records, in use or not. */
  NEXT,
  IN_USE,
  WORKER,
  /** 0 once the call has been cancelled. */
  CALL,
  /** The `Outcome` that the call was cancelled with; or 0. */
  CANCELLED,
  /** 1 once the worker's interrupt flag has been set for this execution. */
  INTERRUPTED,
  KEY,
  TASK,
  /** Floats. STARTED_AT is NaN during loading. DEADLINE is the end of the timeout, and after a cancellation of the grace. */
  STARTED_AT,
  DEADLINE = STARTED_AT + 2,
  /** 1 if another call had the thread when the manager last found the grace over. */
  WAS_HELD_UP = DEADLINE + 2,
  /** Once it has made a call of its own pool, a number that marks those calls: the SERIAL of the first. Atomic. */
  FORK_ID,
  SIZE = 16,
}

export const enum WorkerState {
  /** There is no thread. */
  VACANT,
  STARTING,
  READY,
  /** It takes no more calls. */
  ENDING,
}

export const enum WorkerWord {
  STATE,
  /** Counts the changes that the worker must look at: a call in its queue, a cancellation, a request to end. Atomic. */
  NOTICES,
  /** Counts its executions that have been cancelled. Atomic. */
  CANCELLATIONS,
  EXECUTIONS,
  FIRST_EXECUTION,
  /** The only execution whose code can be running, and so the only one that an interrupt would reach; or 0. */
  CURRENT,
  /** The call that it is blocked on in `get()`; or 0. */
  AWAITS,
  /** A call that only it may run, and that the call in AWAITS waits for; or 0. */
  NEEDED,
  /** 1 once it has taken a call. */
  HAS_WORKED,
  /** 1 if it ends because of `recycleAfter`, or because a cancelled call has outlasted its grace. */
  IS_REPLACED,
  /** 1 once `recycleAfter` says that it should end. Callers then send it no arguments directly. */
  IS_WORN,
  /** The id of its latest thread. Atomic. */
  THREAD,
  /** Its thread's record as a client. */
  CLIENT,
  /** A float: when EXECUTIONS last rose from 0. */
  BUSY_SINCE = 14,
  /** The calls that only this worker may take. */
  QUEUE = Line.WORDS,
  WAITERS = QUEUE + QueueWord.SIZE,
  SIZE = WAITERS + WaitSetWord.SIZE,
}

/** A thread that makes calls. The record is reused, but never freed, since a waker may still be reading its wait set. */
export const enum ClientWord {
  NEXT,
  /** 0 if the record is unused. */
  THREAD,
  SLABS,
  /** 1 if the thread has no port to the pool's supervisor. The manager stores 2 when it is listening. Atomic. */
  FOREIGN,
  /** The latest settled call that the client has not collected. */
  SETTLED = Line.WORDS,
  /** The manager adds 1 after each message. Atomic. */
  MESSAGES,
  WAITERS = 2 * Line.WORDS,
  SIZE = WAITERS + WaitSetWord.SIZE,
}

export const enum BucketWord {
  FIRST_KEY,
  /** 1 + the number of the worker that the bucket's keys are bound to; or 0. */
  WORKER,
  SIZE,
}

/** A key, for as long as one of its calls is queued or running. */
export const enum KeyWord {
  NEXT,
  HASH_LOW,
  HASH_HIGH,
  /** The call that has the key's turn; 0 if that was cancelled and is still running. */
  HOLDER,
  /** The calls behind that one. */
  LIST,
  SIZE = 16,
}

export const enum TaskWord {
  NEXT,
  PAYLOAD,
  SIZE = 16,
}

/** The state of a Future that several threads have. */
export const enum CellWord {
  NEXT_FREE,
  REFERENCES,
  OUTCOME,
  /** The call that will settle it; or 0. */
  CALL,
  PAYLOAD,
  WAITERS = Line.WORDS,
  SIZE = WAITERS + WaitSetWord.SIZE,
}
