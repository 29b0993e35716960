/**
 * The threads whose async calls have been refused a Lock or a permit: a bit for each slot. It is a hint, which only sets the
 * order of turns. A bit that is left over is cleared by the first waiter to lose patience with it.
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

export function addWish(words: Words, slot: number): void {
  setBits(words, SyncWord.WISHES + (slot >> 5), 1 << slot);
}

export function dropWish(words: Words, slot: number): void {
  clearBits(words, SyncWord.WISHES + (slot >> 5), 1 << slot);
}

/** The slots of the live threads that wish, and are more urgent than this. */
export function wishesAbove(words: Words, urgency: number): number[] {
  const slots: number[] = [];
  for (let first = 0, used = load(control, ControlWord.SLOTS_USED); first < used; first += 32) {
    for (let bits = load(words, SyncWord.WISHES + (first >> 5)); bits !== 0; bits &= bits - 1) {
      const slot = first + 31 - Math.clz32(bits & -bits);
      if (urgencyAt(slot) > urgency && load(control, slotAt(slot) + SlotWord.ID) !== 0) slots.push(slot);
    }
  }
  return slots;
}
