/**
 * The thread table.
 *
 * T1  An id is alive exactly while its slot's ID word holds it. A reused slot has a new generation.
 * T2  A thread is buried only when it can run no more of our code under that id. Death is never presumed.
 * T3  A burial wakes every waiter: the dead thread may have owed a wake-up, been given one, or held a claim.
 */
import { getEnvironmentData, isMainThread, setEnvironmentData, threadId } from 'node:worker_threads';
import { environmentKey, rangeError, RTInterrupted } from '../base/index.ts';
import { add, allocateWords, cas, clearBits, exchange, load, peek, store, type Words } from './atomics.ts';
import { control } from './control.ts';
import { Header, ParkState, Slot, slotAt, Status, ThreadTable } from './layout.ts';
import { openPage } from './recording/thread-info.ts';
import { ringDoorbell, unpark, wakeEveryone } from './wake.ts';

/** Matches no word that names a thread, nor one that names none. */
const UNREGISTERED = -1;

/** Keeps ids below 2³⁰, which leaves a claim word a bit for its own use. */
const GENERATIONS = 2 ** (30 - ThreadTable.SLOT_BITS) - 1;

/** Node ends a worker along with the thread that created it. Each thread tells its workers whom they descend from. */
const LINEAGE_KEY = environmentKey('lineage');
const ancestors = (getEnvironmentData(LINEAGE_KEY) as number[] | undefined) ?? [];
setEnvironmentData(LINEAGE_KEY, [threadId + 1, ...ancestors].slice(0, Slot.SIZE - Slot.ANCESTORS));

export const self = {
  id: UNREGISTERED,
  status: allocateWords(Status.SIZE),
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
    if (!cas(control, slotAt(slot) + Slot.TENANT, 0, threadId + 1)) continue;
    for (let used; (used = load(control, Header.SLOTS_USED)) <= slot;) {
      cas(control, Header.SLOTS_USED, used, slot + 1);
    }
    return slot;
  }
  throw rangeError(
    `At most ${ThreadTable.SLOTS} threads can use Escapement at once. Let some end first, and pass workers that you ` +
      'terminate yourself to adopt(), which frees their places.',
    'ERR_TOO_MANY_THREADS',
  );
}

/** Each is called when this thread has taken a slot. */
export const birthListeners: (() => void)[] = [];

function register(): number {
  const slot = takeSlot();
  for (let word = Slot.URGENCY; word <= Slot.LENDS_TO; word++) store(control, slotAt(slot) + word, 0);
  ancestors.forEach((tenant, i) => store(control, slotAt(slot) + Slot.ANCESTORS + i, tenant));
  const generation = (add(control, slotAt(slot) + Slot.GENERATION, 1) >>> 0) % GENERATIONS;
  self.id = ((generation + 1) << ThreadTable.SLOT_BITS) | slot;
  openPage(slot);
  store(control, slotAt(slot) + Slot.ID, self.id);
  store(self.status, Status.ID, self.id);
  for (const listener of birthListeners) listener();
  return self.id;
}

function registerPlainThread(): number {
  const id = register();
  if (!isMainThread) {
    process.once('exit', () => {
      if (self.id !== id || supervised) return;
      self.id = UNREGISTERED; // T2
      bury(slotOf(id));
      wakeEveryone();
    });
  }
  return id;
}

let supervised = false;

/** Marks this thread as one that a supervisor started and will bury, and gives it the status block of its record. */
export function registerSupervised(status: Words): void {
  supervised = true;
  self.status = status;
  store(status, Status.ID, self.id === UNREGISTERED ? register() : self.id);
}

export function isAlive(id: number): boolean {
  return load(control, slotAt(slotOf(id)) + Slot.ID) === id; // T1
}

/** Whether the thread has taken its last look, and will do nothing more until it is woken or its time is up. */
export function isParked(id: number): boolean {
  const at = slotAt(slotOf(id));
  const park = load(control, at + Slot.PARK);
  return (
    (park & ParkState.MASK) === ParkState.ARMED && load(control, at + Slot.ASLEEP_ON) === park && isAlive(id)
  );
}

/** Each is given where a dead thread's slot is, before that can have another tenant. */
export const burialListeners: ((at: number) => void)[] = [];

/** For an owner that is not a thread, and has ended. */
export function announceDeath(): void {
  add(control, Header.BURIALS, 1);
  wakeEveryone(); // T3
}

function bury(slot: number): void {
  const at = slotAt(slot);
  store(control, at + Slot.ID, 0); // Takes effect here.
  for (const listener of burialListeners) listener(at);
  for (let word = Slot.ANCESTORS; word < Slot.SIZE; word++) store(control, at + word, 0);
  clearBits(control, at + Slot.PARK, ParkState.MASK);
  for (const word of [Slot.OS_THREAD, Slot.TURN_IN]) store(control, at + word, 0);
  add(control, Header.BURIALS, 1);
  store(control, at + Slot.TENANT, 0);
}

/** To be called once the worker with this `threadId` has exited. Its own workers went with it. */
export function buryWorker(workerThreadId: number): void {
  const tenant = workerThreadId + 1;
  const used = load(control, Header.SLOTS_USED);
  for (let slot = 0; slot < used; slot++) {
    const at = slotAt(slot);
    let dead = load(control, at + Slot.TENANT) === tenant;
    for (let word = Slot.ANCESTORS; word < Slot.SIZE; word++) dead ||= load(control, at + word) === tenant;
    if (dead) bury(slot);
  }
  // @fault death-wake-all
  wakeEveryone(); // T3
}

/** Makes a thread look again at whatever it waits for, blocking or not. */
export function rouse(id: number): void {
  if (id === 0) return;
  unpark(slotOf(id));
  ringDoorbell(slotOf(id));
}

export function interrupt(status: Words): void {
  store(status, Status.INTERRUPTED, 1); // Takes effect here.
  const id = load(status, Status.ID);
  if (id === 0) return;
  add(control, slotAt(slotOf(id)) + Slot.INTERRUPTS, 1);
  // @fault interrupt-unpark
  unpark(slotOf(id));
}

/** Clears this thread's interrupt flag, and returns whether it was set. */
export function takeInterrupt(): boolean {
  return load(self.status, Status.INTERRUPTED) !== 0 && exchange(self.status, Status.INTERRUPTED, 0) !== 0;
}

/** Clears the flag, if that was set before this call. */
export function forgetInterrupt(): void {
  if (peek(self.status, Status.INTERRUPTED) !== 0) takeInterrupt();
}

/** Uses up an injected timeout, if there is one. A wait that misses it leaves it for the next. */
export function takeExpiry(): boolean {
  return peek(self.status, Status.EXPIRED) !== 0 && exchange(self.status, Status.EXPIRED, 0) !== 0;
}

export function checkInterrupt(): void {
  if (takeInterrupt()) throw new RTInterrupted();
}

/**
 * The check on entry to a call that can block. An unordered read sees every interrupt that happened before the
 * call; one that races it may count as coming after. A call that goes on to wait uses `checkInterrupt`.
 */
export function checkInterruptOnEntry(): void {
  if (peek(self.status, Status.INTERRUPTED) !== 0) checkInterrupt();
}
