/**
 * Waking a thread by its slot.
 *
 * WAKE-1  A park word reads NOTIFIED only after a `notify`. A waker that finds SIGNALLED notifies again, so one that
 *         is suspended or dies half-way strands nobody.
 * WAKE-2  Each arming has a new ticket, so a late waker changes nothing.
 */
import { add, cas, load, notify } from './atomics.ts';
import { control } from './control.ts';
import { ControlWord, ParkState, slotAt, SlotWord } from './layout.ts';

/** Wakes the thread whose park word read `seen`. Returns whether this call was the one that signalled it. */
export function signal(slot: number, seen: number): boolean {
  const state = seen & ParkState.MASK;
  if (state === ParkState.RUNNING || state === ParkState.NOTIFIED) return false;
  const park = slotAt(slot) + SlotWord.PARK;
  const ticket = seen - state;
  const first = state === ParkState.ARMED && cas(control, park, seen, ticket | ParkState.SIGNALLED); // WAKE-2
  notify(control, park);
  cas(control, park, ticket | ParkState.SIGNALLED, ticket | ParkState.NOTIFIED); // WAKE-1
  return first;
}

export function unpark(slot: number): void {
  signal(slot, load(control, slotAt(slot) + SlotWord.PARK));
}

export function ringDoorbell(slot: number): void {
  add(control, slotAt(slot) + SlotWord.DOORBELL, 1);
  notify(control, slotAt(slot) + SlotWord.DOORBELL);
}

/** Makes every waiter in the process look again. */
export function wakeEveryone(): void {
  const used = load(control, ControlWord.SLOTS_USED);
  for (let slot = 0; slot < used; slot++) {
    unpark(slot);
    ringDoorbell(slot);
  }
}
