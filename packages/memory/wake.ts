/**
 * Waking a thread by its slot.
 *
 * WAKE-1  A park word reads NOTIFIED only after a `notify`. A waker that finds SIGNALLED notifies again, so the waiter
 *         still wakes if the first waker is suspended or dies between the two steps.
 * WAKE-2  A waiter uses a new ticket each time that it arms its park word, so a late waker's CAS changes nothing.
 */
import { add, cas, load, notify } from './atomics.ts';
import { control } from './control.ts';
import { ControlWord, ParkState, slotAt, SlotWord } from './layout.ts';

/** Wakes the thread in `slot`, whose park word was read as `seen`. Returns whether this call moved the word to SIGNALLED. */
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

/** Makes every waiter in the process repeat its attempt. */
export function wakeEveryone(): void {
  const used = load(control, ControlWord.SLOTS_USED);
  for (let slot = 0; slot < used; slot++) {
    unpark(slot);
    ringDoorbell(slot);
  }
}
