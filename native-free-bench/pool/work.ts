// The functions that every pool calls. Each takes one argument, as the peers require, and none imports a pool.
import { fixedWork } from '../rates/fixed-work.ts';
import { type Message, messageFor, valueOf } from '../rates/items.ts';
import { nowNs } from '../scheduling/now.ts';

export { default as addHalf } from '../peers/pool-task.ts';

export interface Job {
  readonly seed: number;
  readonly steps: number;
}

/** Reads every field, and answers with the next message. A damaged message gives one that fails the caller's check. */
export const nextMessage = (message: Message): Message => messageFor(valueOf(message) + 0.5);

export const doJob = ({ seed, steps }: Job): number => fixedWork(seed, steps);

export const doTimedJob = (job: Job): { startNs: number; answer: number } => ({
  startNs: nowNs(),
  answer: doJob(job),
});

/** Touches only the two ends, so that the time is that of the move. */
export function addHalfToEnds(numbers: Float64Array): Float64Array {
  numbers[0] += 0.5;
  numbers[numbers.length - 1] += 0.5;
  return numbers;
}
