/**
 * The control block: one for each process, inherited by every worker.
 *
 *   | header | console mutex | slot 0 | slot 1 | … | slot 1023 |
 */
/** Hot words are this many words (128 bytes) apart, so that two of them never share a cache line by accident. */
export const enum CacheLine {
  WORDS = 32,
}

export const enum ThreadTable {
  SLOT_BITS = 10,
  SLOTS = 1 << SLOT_BITS,
}

/**
 * A wait set.
 *
 *   | FLAG KEY BROADCAST | a bit for each parked thread | a bit for each thread with async waiters |
 */
export const enum WaitSetWord {
  /** Bit 0 is set while a waiter may need waking. The other bits count registrations. */
  FLAG,
  /** Identifies the wait set. The key is odd, and unique in the process. */
  KEY,
  /** 0 at first. 1 once every wake-up must go to all waiters. 2 once the waiters from before that change have been woken. */
  BROADCAST,
  /** The first word of the bitmap of parked threads, which has a bit for each slot. */
  PARKED = 4,
  /** The first word of the async-waiter bitmap. */
  LISTENING = PARKED + ThreadTable.SLOTS / 32,
  SIZE = 3 * CacheLine.WORDS,
}

export const enum MutexWord {
  /** A lock word: see mutex.ts. */
  LOCK,
  WAITERS = CacheLine.WORDS,
  SIZE = WAITERS + WaitSetWord.SIZE,
}

export const enum ControlWord {
  /** One past the highest slot ever used. */
  SLOTS_USED,
  /** 1 from the start of the first thread until a shutdown. `configure()` cannot change the settings during that time. */
  IN_USE,
  /** 1 once a host has exited with a failure that nobody noticed. */
  FAILED,
  CORES,
  MAX_HEAP_MIB,
  /** Counts the deaths of threads. */
  DEATHS,
  /** An `OsMode`. */
  OS_MODE,
  /** 1 once a priority above the normal one has been used. */
  PRIORITIES_IN_USE,
  NEXT_KEY = CacheLine.WORDS,
  /** A counter that gives each wait an arrival number, so that the longest waiter can be woken first. */
  NEXT_ARRIVAL,
  /** The number of threads that have been started and have not ended. */
  STARTED,
  /** The mutex that threads hold while they write to standard output or standard error. */
  CONSOLE = 2 * CacheLine.WORDS,
  SIZE = CONSOLE + MutexWord.SIZE,
}

/** A slot of the thread table. The slot's thread writes every word, except where a comment names another writer. */
export const enum SlotWord {
  /** Node's `threadId` + 1, or 0 when the slot is free. The thread that reaps the slot clears this word. */
  NODE_THREAD,
  /** `generation << SLOT_BITS | slot`, or 0 once the thread is dead. Cleared when the slot is reaped. */
  ID,
  GENERATION,

  /** `ticket << 2 | ParkState`. Wakers move it from ARMED to SIGNALLED to NOTIFIED. */
  PARK,
  /** What PARK held when the thread last went to sleep. */
  ASLEEP_ON,
  /** The KEY of the wait set in which the thread is an exclusive waiter, or 0 if the thread uses up no wake-up. */
  EXCLUSIVE_IN,
  /** The arrival number of the thread's current wait, from NEXT_ARRIVAL. */
  ARRIVAL,
  /** A thread that interrupts this one adds 1. Deadlock detection reads this count, since it cannot reach the status block. */
  INTERRUPTS,
  /** Wakers add 1 to wake the thread's async waiters. */
  DOORBELL,
  /**
   * How far the thread's priority in wait queues is above the normal one, with inheritance. Any thread that changes
   * the priority writes this word and the next four.
   */
  URGENCY,
  /** URGENCY without inheritance. */
  OWN_URGENCY,
  /** How far the thread's priority in the OS is above the normal one, without inheritance. */
  OS_URGENCY,
  /** The highest priority that is lent to the thread, or 0. */
  INHERITED,
  /** The priority that was last applied to the thread in the OS, or 0. */
  APPLIED,
  /** While the thread waits for a Lock, the Lock's key. */
  AWAITED_LOCK,
  /** The holder of that Lock, to which the thread lends its priority. Holders write this word too. */
  LENDS_TO,
  /** The thread's id in the OS, if the runtime sets its OS priority. Cleared when the slot is reaped. */
  OS_THREAD,
  /**
   * The rest of the slot lists the NODE_THREAD values of the threads that this one cannot outlive. Cleared when the
   * slot is reaped.
   */
  ANCESTORS,
  SIZE = CacheLine.WORDS,
}

export const enum ParkState {
  RUNNING,
  ARMED,
  SIGNALLED,
  NOTIFIED,
  MASK = 3,
}

/**
 * A thread's status block. The block belongs to one thread for ever and outlives that thread, so a late `interrupt()`
 * cannot reach the next thread to use the slot.
 */
export const enum StatusWord {
  /** The thread's id once it has one. */
  ID,
  /** The interrupt flag. Any thread sets it, and only this thread clears it. */
  INTERRUPTED,
  /**
   * 1 if the thread's current or next timed wait must time out at once. A fault injector sets this word, and the
   * injector or the thread clears it.
   */
  EXPIRED,
  /** 1 once the thread has waited asynchronously for an interrupt. An interrupt then rings the thread's doorbell too. */
  WATCHED,
  SIZE,
}

export const CONTROL_WORDS = ControlWord.SIZE + ThreadTable.SLOTS * SlotWord.SIZE;

export function slotAt(slot: number): number {
  return ControlWord.SIZE + slot * SlotWord.SIZE;
}
