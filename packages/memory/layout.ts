/**
 * The control block: one for each process, inherited by every worker.
 *
 *   | header | console mutex | slot 0 | slot 1 | … | slot 1023 |
 */
/** Hot words sit this many words (128 bytes) apart, so that two cores never share a cache line by accident. */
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
  /** Bit 0: someone may need waking. The rest counts announcements. */
  FLAG,
  /** Odd, and unique in the process. */
  KEY,
  /** 1 once a wake-up for one waiter must go to all; 2 once those who waited before that have been woken. */
  BROADCAST,
  PARKED = 4,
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
  /** 1 from the start of a thread until a shutdown. The settings are fixed meanwhile. */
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
  /** Numbers the waits, so that the longest can be woken first. */
  NEXT_ARRIVAL,
  /** Threads that have been started and have not ended. */
  STARTED,
  CONSOLE = 2 * CacheLine.WORDS,
  SIZE = CONSOLE + MutexWord.SIZE,
}

/** A slot of the thread table. Its thread writes every word, except where another writer is named. */
export const enum SlotWord {
  /** Node's `threadId` + 1; 0 when the slot is free. Cleared by whoever sees the thread die. */
  NODE_THREAD,
  /** `generation << SLOT_BITS | slot`; 0 once the thread is dead. Cleared like NODE_THREAD. */
  ID,
  GENERATION,

  /** `ticket << 2 | ParkState`. Wakers move it from ARMED to SIGNALLED to NOTIFIED. */
  PARK,
  /** What PARK held when the thread last went to sleep. */
  ASLEEP_ON,
  /** The KEY of the set that the thread waits its turn in; 0 if it takes every wake-up and uses none up. */
  EXCLUSIVE_IN,
  ARRIVAL,
  /** Whoever interrupts it adds 1, for those who cannot see its flag. */
  INTERRUPTS,
  /** Wakers add 1 to rouse the thread's async waiters. */
  DOORBELL,
  /**
   * How far its priority is above the normal one: with what it inherits, without that, and in the OS without that. Whoever
   * changes one writes it.
   */
  URGENCY,
  OWN_URGENCY,
  OS_URGENCY,
  /** The highest priority that is lent to it, or 0. */
  INHERITED,
  /** The priority that the OS was last given for it, or 0. */
  APPLIED,
  /** While it sleeps for a Lock: the KEY of that, and the holder that it lends its priority to. Holders write that too. */
  WANTS,
  LENDS_TO,
  /** Its id in the OS, if the runtime sets its OS priority. Cleared like NODE_THREAD. */
  OS_THREAD,
  /** From here on, the NODE_THREAD values of the threads that this one cannot outlive. Cleared like NODE_THREAD. */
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
 * A thread's status block. It belongs to one thread for good and outlives it, so a late `interrupt()` cannot
 * reach the next tenant of its slot.
 */
export const enum StatusWord {
  /** The thread's id once it has one. */
  ID,
  /** Set by anyone, cleared by the thread. */
  INTERRUPTED,
  /** 1 if its current or next wait with a timeout is to time out at once. Set by a fault injector, cleared by either. */
  EXPIRED,
  SIZE,
}

export const CONTROL_WORDS = ControlWord.SIZE + ThreadTable.SLOTS * SlotWord.SIZE;

export function slotAt(slot: number): number {
  return ControlWord.SIZE + slot * SlotWord.SIZE;
}
