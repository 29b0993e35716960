/**
 * A wait set: the threads that wait for one condition. The layout is `WaitSetWord`.
 *
 * WAIT-1  A waiter registers before its last check of the condition, and a waker changes the condition before it reads
 *         FLAG. So the waiter sees the change, or the waker sees the waiter.
 * WAIT-2  Only a slot's own thread sets or clears the slot's bit, and a waker clears FLAG only after it has sent the
 *         wake-ups. So a suspended waker hides no waiter from the next waker.
 * WAIT-3  Only a parked thread that is an exclusive waiter in this set uses up a wake-up. Every wake-up also goes to
 *         async waiters, whose event loop may be busy, and to threads that wait on several sets.
 * WAIT-4  A bit left by a dead thread costs at most a needless wake-up. If another thread has the slot, its
 *         EXCLUSIVE_IN shows that it is not waiting in this set, so it uses up no wake-up.
 * WAIT-5  A set may have a *gate*: a word that is only ever changed by read-modify-write. After registering, a waiter
 *         adds 0 to the gate. So a waker that has just changed the gate is ordered with the waiter, and may use a plain
 *         read of FLAG.
 */
import { add, cas, clearBits, load, loadPlain, setBits, store, type Words } from './atomics.ts';
import { control, uniqueKey } from './control.ts';
import { ControlWord, ParkState, slotAt, SlotWord, ThreadTable, WaitSetWord } from './layout.ts';
import { ringDoorbell, signal } from './wake.ts';

export type WaiterBitmap = WaitSetWord.PARKED | WaitSetWord.LISTENING;

const ALL = ThreadTable.SLOTS;
const NO_GATE = -1;

export interface QueuedWaiter {
  readonly slot: number;
  readonly urgency: number;
  readonly arrival: number;
}

/** Negative if `a` is woken before `b`: the more urgent waiter first, and then in FIFO order. */
export function byWakeOrder(a: Omit<QueuedWaiter, 'slot'>, b: Omit<QueuedWaiter, 'slot'>): number {
  return b.urgency - a.urgency || (a.arrival - b.arrival) | 0;
}

export class WaitSet {
  readonly key: number;
  readonly #words: Words;
  readonly #at: number;
  readonly #gate: number;

  constructor(words: Words, at: number, gate = NO_GATE) {
    this.#gate = gate;
    this.#words = words;
    this.#at = at;
    if (load(words, at + WaitSetWord.KEY) === 0) cas(words, at + WaitSetWord.KEY, 0, uniqueKey());
    this.key = load(words, at + WaitSetWord.KEY);
  }

  /** A registration lasts only until the next wake-up, so register again before each check of the condition (WAIT-1). */
  register(bitmap: WaiterBitmap, slot: number): void {
    setBits(this.#words, this.#at + bitmap + (slot >> 5), 1 << slot);
    add(this.#words, this.#at + WaitSetWord.FLAG, 2);
    setBits(this.#words, this.#at + WaitSetWord.FLAG, 1);
    if (this.#gate !== NO_GATE) add(this.#words, this.#gate, 0); // WAIT-5
  }

  /** Orders the caller with every waker, since each begins by loading FLAG. */
  syncWithWakers(): void {
    add(this.#words, this.#at + WaitSetWord.FLAG, 0);
  }

  unregister(bitmap: WaiterBitmap, slot: number): void {
    clearBits(this.#words, this.#at + bitmap + (slot >> 5), 1 << slot);
  }

  /**
   * Wakes the most urgent exclusive waiter (the longest waiting, among equals), and all waiters that are not exclusive
   * (WAIT-3).
   */
  wakeOne(): void {
    this.#wakeIfAny(1);
  }

  /** Like `wakeOne`, but wakes two exclusive waiters. If the first is suspended before it can act, the second acts instead. */
  wakeWithSpare(): void {
    this.#wakeIfAny(2);
  }

  wakeAll(): void {
    this.#wakeIfAny(ALL);
  }

  /** Whether a waker has anything to do. */
  hasWaiters(): boolean {
    return (load(this.#words, this.#at + WaitSetWord.FLAG) & 1) !== 0;
  }

  /** `hasWaiters` with a plain read. The caller must be ordered after a registration in some other way, as in WAIT-5. */
  hasWaitersPlain(): boolean {
    return (loadPlain(this.#words, this.#at + WaitSetWord.FLAG) & 1) !== 0;
  }

  /** Whether a thread is registered now. In contrast, `hasWaiters` stays true after a waiter leaves, until the next wake-up. */
  isOccupied(): boolean {
    return this.#slots(WaitSetWord.PARKED).length + this.#slots(WaitSetWord.LISTENING).length > 0;
  }

  /** The exclusive waiter that would be woken first, whether or not it is asleep. Ignores the thread in `exceptSlot`. */
  firstExclusive(exceptSlot: number): QueuedWaiter | undefined {
    const waiters = this.#slots(WaitSetWord.PARKED).flatMap((slot) => {
      const at = slotAt(slot);
      const waits =
        load(control, at + SlotWord.EXCLUSIVE_IN) === this.key && load(control, at + SlotWord.ID) !== 0;
      if (slot === exceptSlot || !waits) return [];
      return {
        slot,
        urgency: load(control, at + SlotWord.URGENCY),
        arrival: load(control, at + SlotWord.ARRIVAL),
      };
    });
    return waiters.sort(byWakeOrder)[0];
  }

  /** Makes a waiter non-exclusive until it next parks. Until then it gets every wake-up, and uses none up (WAIT-3). */
  makeNonExclusive(slot: number): void {
    cas(control, slotAt(slot) + SlotWord.EXCLUSIVE_IN, this.key, 0);
  }

  /** From now on, every wake-up goes to all waiters. Use this when a change that satisfies one waiter may not satisfy another. */
  broadcast(): void {
    const mode = this.#at + WaitSetWord.BROADCAST;
    if (load(this.#words, mode) === 2) return;
    cas(this.#words, mode, 0, 1);
    this.wakeAll(); // The caller may have used up a wake-up that another waiter could have used.
    store(this.#words, mode, 2);
  }

  #wakeIfAny(count: number): void {
    const flag = load(this.#words, this.#at + WaitSetWord.FLAG);
    if ((flag & 1) !== 0) this.#wake(flag, count);
  }

  #wake(flag: number, count: number): void {
    for (const slot of this.#slots(WaitSetWord.LISTENING)) ringDoorbell(slot);
    const queue: (QueuedWaiter & { park: number })[] = [];
    for (const slot of this.#slots(WaitSetWord.PARKED)) {
      const at = slotAt(slot);
      // PARK is read first, so a successful signal proves that the other words belonged to the same wait.
      const park = load(control, at + SlotWord.PARK);
      const exclusive =
        (park & ParkState.MASK) === ParkState.ARMED && load(control, at + SlotWord.EXCLUSIVE_IN) === this.key;
      const [urgency, arrival] = [load(control, at + SlotWord.URGENCY), load(control, at + SlotWord.ARRIVAL)];
      if (exclusive) queue.push({ slot, park, urgency, arrival });
      else signal(slot, park); // WAIT-3, WAIT-4
    }
    if (queue.length > count) queue.sort(byWakeOrder);
    for (const { slot, park } of queue) {
      // BROADCAST is read last, because a waiter may set it while this wake-up is in progress.
      if (count <= 0 && load(this.#words, this.#at + WaitSetWord.BROADCAST) === 0) return;
      if (signal(slot, park)) count--;
    }
    cas(this.#words, this.#at + WaitSetWord.FLAG, flag, flag & ~1); // WAIT-2
  }

  #slots(bitmap: WaiterBitmap): number[] {
    const slots: number[] = [];
    const used = load(control, ControlWord.SLOTS_USED);
    for (let first = 0; first < used; first += 32) {
      for (let bits = load(this.#words, this.#at + bitmap + (first >> 5)); bits !== 0; bits &= bits - 1) {
        slots.push(first + 31 - Math.clz32(bits & -bits));
      }
    }
    return slots;
  }
}
