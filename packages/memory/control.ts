/** The control block, which all threads of the runtime share. Its layout is in layout.ts. */
import { inherited } from '../base/index.ts';
import { add, allocateWords } from './atomics.ts';
import { CONTROL_WORDS, ControlWord } from './layout.ts';

export const control = inherited('control', () => allocateWords(CONTROL_WORDS));

/** An odd number that no other call in the process returns, until 2³¹ calls later. */
export function uniqueKey(): number {
  return add(control, ControlWord.NEXT_KEY, 2) | 1;
}
