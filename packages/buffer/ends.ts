/**
 * Who may use each end of an SPSC buffer.
 *
 * E1  While its owner lives, only the owner changes an end's word. So a thread that reads its own id there, even
 *     out of order, is the owner.
 */
import { cas, IllegalStateError, isAlive, load, selfId, type Words } from '../core/index.ts';
import { RingWord } from './layout.ts';

export type End = RingWord.PRODUCER | RingWord.CONSUMER;

export function takeEnd(words: Words, end: End, buffer: string): void {
  const id = selfId();
  for (let owner; (owner = load(words, end)) !== id; cas(words, end, owner, id)) {
    if (owner === 0 || !isAlive(owner)) continue;
    throw new IllegalStateError(
      `Another thread ${end === RingWord.PRODUCER ? 'posts to' : 'fetches from'} ${buffer}, which is SPSC. ` +
        "Have that thread call handOver() first, or use topology: 'mpmc'.",
    );
  }
}

export function leaveEnds(words: Words): void {
  cas(words, RingWord.PRODUCER, selfId(), 0);
  cas(words, RingWord.CONSUMER, selfId(), 0);
}
