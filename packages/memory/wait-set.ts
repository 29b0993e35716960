/**
 * The threads that wait for one thing. The layout is `WaitSetWord`.
 *
 * WAIT-1  A waiter announces itself before its last look at the condition, and a waker changes the condition before it
 *         reads FLAG. So the waiter sees the change, or the waker sees the waiter.
 * WAIT-2  Only its own thread sets or clears a bit, and FLAG is lowered only after the wake-ups have been sent. So a
 *         waker that is suspended hides no waiter from the next one.
 * WAIT-3  Only a parked thread that waits its turn in this set uses up a wake-up. Async waiters, whose event loop may
 *         be busy, and threads that watch several things are woken as well, every time.
 * WAIT-4  A bit left by a dead thread costs a needless wake-up at most: EXCLUSIVE_IN shows that it is not this set's.
 * WAIT-5  A set may have a *gate*: a word that is only ever changed by read-modify-write. A waiter passes through it after its
 *         announcement. So a waker that has just changed the gate is ordered with the waiter, and may read FLAG plainly.
 */
import { add, cas, clearBits, load, loadPlain, setBits, store, type Words } from './atomics.ts';
import { control, uniqueKey } from './control.ts';
import { ControlWord, ParkState, slotAt, SlotWord, ThreadTable, WaitSetWord } from './layout.ts';
import { ringDoorbell, signal } from './wake.ts';

export type Roll = WaitSetWord.PARKED | WaitSetWord.LISTENING;

const ALL = ThreadTable.SLOTS;
const NO_GATE = -1;

export interface Place {
  readonly slot: number;
  readonly urgency: number;
  readonly arrival: number;
}

/** Negative if `a` goes first. */
export function byWakeOrder(a: Omit<Place, 'slot'>, b: Omit<Place, 'slot'>): number {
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

  /** Good until the next wake-up: announce again before each look at the condition (WAIT-1). */
  register(roll: Roll, slot: number): void {
    setBits(this.#words, this.#at + roll + (slot >> 5), 1 << slot);
    add(this.#words, this.#at + WaitSetWord.FLAG, 2);
    setBits(this.#words, this.#at + WaitSetWord.FLAG, 1);
    if (this.#gate !== NO_GATE) add(this.#words, this.#gate, 0); // WAIT-5
  }

  /** Orders the caller with every waker, since each begins by loading FLAG. */
  syncWithWakers(): void {
    add(this.#words, this.#at + WaitSetWord.FLAG, 0);
  }

  unregister(roll: Roll, slot: number): void {
    clearBits(this.#words, this.#at + roll + (slot >> 5), 1 << slot);
  }

  /** Wakes the most urgent thread, the longest waiting among equals, and those that use up no wake-up (WAIT-3). */
  wakeOne(): void {
    this.#wakeIfAny(1);
  }

  /** `wakeOne`, and a spare: if the first is suspended before it can act, the second acts in its place. */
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

  /** `hasWaiters` by a plain read, for a waker that has some other way to be ordered after an announcement, as in WAIT-5. */
  hasWaitersPlain(): boolean {
    return (loadPlain(this.#words, this.#at + WaitSetWord.FLAG) & 1) !== 0;
  }

  /** Whether a thread is waiting now. `hasWaiters` stays true after one has left, until the next wake-up. */
  isOccupied(): boolean {
    return this.#slots(WaitSetWord.PARKED).length + this.#slots(WaitSetWord.LISTENING).length > 0;
  }

  /** Of the threads that wait their turn here, asleep or not, the one that would be woken first. */
  firstExclusive(exceptSlot: number): Place | undefined {
    const places = this.#slots(WaitSetWord.PARKED).flatMap((slot) => {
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
    return places.sort(byWakeOrder)[0];
  }

  /** Takes a thread out of the line until it next sleeps. Meanwhile it gets every wake-up, and uses none up (WAIT-3). */
  makeNonExclusive(slot: number): void {
    cas(control, slotAt(slot) + SlotWord.EXCLUSIVE_IN, this.key, 0);
  }

  /** From now on every wake-up goes to all. For when what suits one waiter may not suit another. */
  broadcast(): void {
    const mode = this.#at + WaitSetWord.BROADCAST;
    if (load(this.#words, mode) === 2) return;
    cas(this.#words, mode, 0, 1);
    this.wakeAll(); // The caller may have used up a wake-up that suited another.
    store(this.#words, mode, 2);
  }

  #wakeIfAny(count: number): void {
    const flag = load(this.#words, this.#at + WaitSetWord.FLAG);
    if ((flag & 1) !== 0) this.#wake(flag, count);
  }

  #wake(flag: number, count: number): void {
    for (const slot of this.#slots(WaitSetWord.LISTENING)) ringDoorbell(slot);
    const line: (Place & { park: number })[] = [];
    for (const slot of this.#slots(WaitSetWord.PARKED)) {
      const at = slotAt(slot);
      // PARK is read first, so a signal that succeeds proves that the other words were of the same wait.
      const park = load(control, at + SlotWord.PARK);
      const exclusive =
        (park & ParkState.MASK) === ParkState.ARMED && load(control, at + SlotWord.EXCLUSIVE_IN) === this.key;
      const [urgency, arrival] = [load(control, at + SlotWord.URGENCY), load(control, at + SlotWord.ARRIVAL)];
      if (exclusive) line.push({ slot, park, urgency, arrival });
      else signal(slot, park); // WAIT-3, WAIT-4
    }
    if (line.length > count) line.sort(byWakeOrder);
    for (const { slot, park } of line) {
      // BROADCAST is read last: a waiter may set it while a wake-up is on its way.
      if (count <= 0 && load(this.#words, this.#at + WaitSetWord.BROADCAST) === 0) return;
      if (signal(slot, park)) count--;
    }
    cas(this.#words, this.#at + WaitSetWord.FLAG, flag, flag & ~1); // WAIT-2
  }

  #slots(roll: Roll): number[] {
    const slots: number[] = [];
    const used = load(control, ControlWord.SLOTS_USED);
    for (let first = 0; first < used; first += 32) {
      for (let bits = load(this.#words, this.#at + roll + (first >> 5)); bits !== 0; bits &= bits - 1) {
        slots.push(first + 31 - Math.clz32(bits & -bits));
      }
    }
    return slots;
  }
}
