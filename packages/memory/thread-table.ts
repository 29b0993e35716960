/**
 * The thread table: thread ids, the reaping of dead threads, and interrupt flags.
 *
 * SLOT-1  An id is alive exactly while its slot's ID word holds it. A reused slot has a new generation.
 * SLOT-2  A thread is reaped only when it can run no more of Escapement's code under that id. Death is never presumed.
 * SLOT-3  Reaping wakes every waiter, because the dead thread may have owed a wake-up, received one, or held a claim.
 */
import { getEnvironmentData, isMainThread, setEnvironmentData, threadId } from 'node:worker_threads';
import { environmentKey, rangeError, RTInterrupted } from '../base/index.ts';
import {
  add,
  allocateWords,
  cas,
  clearBits,
  exchange,
  load,
  loadPlain,
  store,
  type Words,
} from './atomics.ts';
import { control } from './control.ts';
import { ControlWord, ParkState, slotAt, SlotWord, StatusWord, ThreadTable } from './layout.ts';
import { openThreadInfo } from './recording/thread-info.ts';
import { ringDoorbell, unpark, wakeEveryone } from './wake.ts';

/** The id of a thread that has no slot. It differs from every real id, and from the 0 that means "no thread". */
const UNREGISTERED = -1;

/** Keeps ids below 2³⁰, so that a word that holds an id has a spare bit for a flag. */
const GENERATIONS = 2 ** (30 - ThreadTable.SLOT_BITS) - 1;

/** Node ends a worker along with the thread that created it. So each thread passes its list of ancestors to its workers. */
const ANCESTORS_KEY = environmentKey('lineage');
const ancestors = (getEnvironmentData(ANCESTORS_KEY) as number[] | undefined) ?? [];
setEnvironmentData(ANCESTORS_KEY, [threadId + 1, ...ancestors].slice(0, SlotWord.SIZE - SlotWord.ANCESTORS));

export const self = {
  id: UNREGISTERED,
  status: allocateWords(StatusWord.SIZE),
  /** How many times this thread has found its interrupt flag set, and cleared it. */
  interruptsTaken: 0,
};

export function slotOf(id: number): number {
  return id & (ThreadTable.SLOTS - 1);
}

/** This thread's id. The first call takes a slot. */
export function selfId(): number {
  return self.id === UNREGISTERED ? registerPlainThread() : self.id;
}

function takeSlot(): number {
  for (let slot = 0; slot < ThreadTable.SLOTS; slot++) {
    if (!cas(control, slotAt(slot) + SlotWord.NODE_THREAD, 0, threadId + 1)) continue;
    for (let used; (used = load(control, ControlWord.SLOTS_USED)) <= slot;) {
      cas(control, ControlWord.SLOTS_USED, used, slot + 1);
    }
    return slot;
  }
  throw rangeError(
    `At most ${ThreadTable.SLOTS} threads can use Escapement at once. Let some end first, and pass workers that you ` +
      'terminate yourself to adopt(), which frees their slots.',
    'ERR_TOO_MANY_THREADS',
  );
}

/**
 * Each listener is called when this thread has taken a slot. recording/trace-log.ts adds the only one, when tracing
 * starts. This module cannot import that listener, because trace-log.ts imports this module.
 */
export const registerListeners: (() => void)[] = [];

function register(): number {
  const slot = takeSlot();
  for (let word = SlotWord.URGENCY; word <= SlotWord.LENDS_TO; word++) store(control, slotAt(slot) + word, 0);
  ancestors.forEach((nodeThread, i) => store(control, slotAt(slot) + SlotWord.ANCESTORS + i, nodeThread));
  const generation = (add(control, slotAt(slot) + SlotWord.GENERATION, 1) >>> 0) % GENERATIONS;
  self.id = ((generation + 1) << ThreadTable.SLOT_BITS) | slot;
  openThreadInfo(slot);
  store(control, slotAt(slot) + SlotWord.ID, self.id);
  store(self.status, StatusWord.ID, self.id);
  for (const listener of registerListeners) listener();
  return self.id;
}

function registerPlainThread(): number {
  const id = register();
  if (!isMainThread) {
    process.once('exit', () => {
      if (self.id !== id || supervised) return;
      self.id = UNREGISTERED; // SLOT-2
      reap(slotOf(id));
      wakeEveryone();
    });
  }
  return id;
}

let supervised = false;

/** Registers this thread as one that a supervisor started and will reap. `status` is the status block in the thread's record. */
export function registerSupervised(status: Words): void {
  supervised = true;
  self.status = status;
  store(status, StatusWord.ID, self.id === UNREGISTERED ? register() : self.id);
}

export function isAlive(id: number): boolean {
  return load(control, slotAt(slotOf(id)) + SlotWord.ID) === id; // SLOT-1
}

/** Whether the thread has made its last attempt before a sleep, and will do nothing until it is woken or times out. */
export function isParked(id: number): boolean {
  const at = slotAt(slotOf(id));
  const park = load(control, at + SlotWord.PARK);
  return (
    (park & ParkState.MASK) === ParkState.ARMED &&
    load(control, at + SlotWord.ASLEEP_ON) === park &&
    isAlive(id)
  );
}

/**
 * Each listener is called with the offset of a dead thread's slot, before another thread can take the slot.
 * os/priority.ts adds a listener that ends the thread's priority loans, and recording/trace-log.ts adds one that
 * records the death. `reap` cannot import them: the os layer comes after this one, and both modules import this module.
 */
export const reapListeners: ((at: number) => void)[] = [];

/** Counts a death and wakes every waiter, for a lock owner that has ended and is not a thread. */
export function announceDeath(): void {
  add(control, ControlWord.DEATHS, 1);
  wakeEveryone(); // SLOT-3
}

function reap(slot: number): void {
  const at = slotAt(slot);
  store(control, at + SlotWord.ID, 0); // Takes effect here.
  for (const listener of reapListeners) listener(at);
  for (let word = SlotWord.ANCESTORS; word < SlotWord.SIZE; word++) store(control, at + word, 0);
  clearBits(control, at + SlotWord.PARK, ParkState.MASK);
  for (const word of [SlotWord.OS_THREAD, SlotWord.EXCLUSIVE_IN]) store(control, at + word, 0);
  add(control, ControlWord.DEATHS, 1);
  store(control, at + SlotWord.NODE_THREAD, 0);
}

/** Reaps a worker and its descendants, which Node ended along with it. Call this only after the worker has exited. */
export function reapWorker(workerThreadId: number): void {
  const nodeThread = workerThreadId + 1;
  const used = load(control, ControlWord.SLOTS_USED);
  for (let slot = 0; slot < used; slot++) {
    const at = slotAt(slot);
    let dead = load(control, at + SlotWord.NODE_THREAD) === nodeThread;
    for (let word = SlotWord.ANCESTORS; word < SlotWord.SIZE; word++)
      dead ||= load(control, at + word) === nodeThread;
    if (dead) reap(slot);
  }
  // @fault death-wake-all
  wakeEveryone(); // SLOT-3
}

/** Makes a thread repeat the attempts of all its waits, both blocking and async. */
export function wakeThread(id: number): void {
  if (id === 0) return;
  unpark(slotOf(id));
  ringDoorbell(slotOf(id));
}

export function interrupt(status: Words): void {
  store(status, StatusWord.INTERRUPTED, 1); // Takes effect here.
  const id = load(status, StatusWord.ID);
  if (id === 0) return;
  add(control, slotAt(slotOf(id)) + SlotWord.INTERRUPTS, 1);
  // @fault interrupt-unpark
  unpark(slotOf(id));
  if (loadPlain(status, StatusWord.WATCHED) !== 0) ringDoorbell(slotOf(id));
}

/** From now on, no other thread can interrupt this one: the status block that the others have is no longer read. */
export function ignoreInterrupts(): void {
  self.status = allocateWords(StatusWord.SIZE);
  store(self.status, StatusWord.ID, selfId());
}

/** Clears this thread's interrupt flag, and returns whether it was set. */
export function takeInterrupt(): boolean {
  if (
    load(self.status, StatusWord.INTERRUPTED) === 0 ||
    exchange(self.status, StatusWord.INTERRUPTED, 0) === 0
  )
    return false;
  self.interruptsTaken++;
  return true;
}

/** Clears this thread's interrupt flag, if the flag was set before this call. */
export function clearInterrupt(): void {
  if (loadPlain(self.status, StatusWord.INTERRUPTED) !== 0) takeInterrupt();
}

/** Consumes an injected timeout, and returns whether there was one. If the plain read misses it, the next wait gets it. */
export function takeExpiry(): boolean {
  return (
    loadPlain(self.status, StatusWord.EXPIRED) !== 0 && exchange(self.status, StatusWord.EXPIRED, 0) !== 0
  );
}

export function checkInterrupt(): void {
  if (takeInterrupt()) throw new RTInterrupted();
}

/**
 * The interrupt check on entry to a call that can block. The unordered read sees every interrupt that happened before
 * the call. An interrupt that races with the call may count as coming after it. A call that goes on to wait uses
 * `checkInterrupt`.
 */
export function checkInterruptOnEntry(): void {
  if (loadPlain(self.status, StatusWord.INTERRUPTED) !== 0) checkInterrupt();
}
