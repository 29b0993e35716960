/**
 * Who owns each end of an SPSC buffer. The owner is a thread, or a handler on whichever lane it runs.
 *
 * END-1  While an end's owner is alive, only the owner changes the end's word. So a thread that reads its own id there,
 *        even with a plain load, is the owner.
 */
import { IllegalStateError } from '../base/index.ts';
import { cas, load, ownerIds, self, type Words } from '../memory/index.ts';
import { RingWord } from './ring/layout.ts';

export type End = RingWord.PRODUCER | RingWord.CONSUMER;

/** Whether the running thread or handler owns `end`. A handler may have changed lanes, so it needs an atomic load. */
export function ownsEnd(words: Words, end: End): boolean {
  return words[end] === self.id || load(words, end) === ownerIds.current(); // END-1
}

export function acquireEnd(words: Words, end: End, buffer: string): void {
  const id = ownerIds.current();
  for (let owner; (owner = load(words, end)) !== id; cas(words, end, owner, id)) {
    if (owner === 0 || !ownerIds.isAlive(owner)) continue;
    throw new IllegalStateError(
      `Another thread or handler ${end === RingWord.PRODUCER ? 'posts to' : 'fetches from'} ${buffer}, which is SPSC. ` +
        "Have it call handOver() first, or use topology: 'mpmc'.",
    );
  }
}

export function releaseEnds(words: Words): void {
  cas(words, RingWord.PRODUCER, ownerIds.current(), 0);
  cas(words, RingWord.CONSUMER, ownerIds.current(), 0);
}
