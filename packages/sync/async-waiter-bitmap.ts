/**
 * A bit for each thread slot, set while that thread has an async call waiting for a Lock or a permit. The bitmap is a
 * hint that affects only the order in which waiters acquire. A stale bit is cleared by the first waiter that reaches
 * its limit of deferring to that bit (FAIR-3).
 */
import {
  clearBits,
  control,
  ControlWord,
  load,
  setBits,
  slotAt,
  SlotWord,
  type Words,
} from '../memory/index.ts';
import { SyncWord } from './layout.ts';

export function urgencyAt(slot: number): number {
  return load(control, slotAt(slot) + SlotWord.URGENCY);
}

export function addAsyncWaiter(words: Words, slot: number): void {
  setBits(words, SyncWord.ASYNC_WAITERS + (slot >> 5), 1 << slot);
}

export function removeAsyncWaiter(words: Words, slot: number): void {
  clearBits(words, SyncWord.ASYNC_WAITERS + (slot >> 5), 1 << slot);
}

/** The slots of the live threads that have an async waiter and whose urgency is above `urgency`. */
export function asyncWaitersAbove(words: Words, urgency: number): number[] {
  const slots: number[] = [];
  for (let first = 0, used = load(control, ControlWord.SLOTS_USED); first < used; first += 32) {
    for (let bits = load(words, SyncWord.ASYNC_WAITERS + (first >> 5)); bits !== 0; bits &= bits - 1) {
      const slot = first + 31 - Math.clz32(bits & -bits);
      if (urgencyAt(slot) > urgency && load(control, slotAt(slot) + SlotWord.ID) !== 0) slots.push(slot);
    }
  }
  return slots;
}
