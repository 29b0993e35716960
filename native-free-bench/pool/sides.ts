// The sides of the pool's rate cases.
import { fileURLToPath } from 'node:url';
import { Pool, task } from 'escapement';
import { createSyncFn } from 'synckit';
import { calls } from '../calls.ts';
import type { Side } from '../measure.ts';
import { fastAnswers, stepsIn50Us } from '../rates/fixed-work.ts';
import { messageFor, valueOf } from '../rates/items.ts';
import { type OpenPool, type Tuning, WORKERS } from './pools.ts';

export const IN_FLIGHT = 1000;
const MOVED_BYTES = 8 * 1024 * 1024;

export type PoolSide = (open: OpenPool, tuning?: Tuning) => Side;

export const addHalf = task.from<(n: number) => number>(new URL('./work.js', import.meta.url), 'addHalf');

export const stepsIn2Ms = (): number => 40 * stepsIn50Us();

export const trivialCalls: PoolSide = (open, tuning) => {
  const { run, close } = open('addHalf', tuning);
  return calls(run, IN_FLIGHT, close);
};

export const singleCalls: PoolSide = (open, tuning) => {
  const { run, close } = open('addHalf', tuning);
  return calls(run, 1, close);
};

export const objectCalls: PoolSide = (open, tuning) => {
  const { run, close } = open('nextMessage', tuning);
  return calls(
    (i) => run(messageFor(i)),
    IN_FLIGHT,
    close,
    (answer, i) => valueOf(answer) === i + 1.5,
  );
};

export const twoMsCalls: PoolSide = (open, tuning) => {
  const { run, close } = open('doJob', tuning);
  const steps = stepsIn2Ms();
  const answerFor = fastAnswers(steps);
  return calls(
    (seed) => run({ seed, steps }),
    IN_FLIGHT,
    close,
    (answer, seed) => answer === answerFor(seed),
  );
};

/** One array goes back and forth. An answer is wrong if the array that was sent still has its memory, since it was then copied. */
export const movingCalls: PoolSide = (open, tuning) => {
  const { runMoving, close } = open('moveBack', tuning);
  let numbers: Float64Array = new Float64Array(MOVED_BYTES / 8).fill(1);
  const last = numbers.length - 1;
  return calls(
    (i) => {
      [numbers[0], numbers[last]] = [i, -i];
      return runMoving(numbers);
    },
    1,
    close,
    (answer, i) => {
      const wasMoved = numbers.length === 0;
      numbers = answer;
      return wasMoved && answer[0] === i + 0.5 && answer[last] === 0.5 - i;
    },
  );
};

function blockingSide(call: (n: number) => number, close: Side['close']): Side {
  return {
    run(count) {
      let correct = 0;
      for (let i = 0; i < count; i++) if (call(i) === i + 0.5) correct++;
      return correct;
    },
    close,
  };
}

export function blockingCalls(): Side {
  const pool = new Pool({ workers: WORKERS });
  return blockingSide(
    (n) => pool.submit(addHalf, [n]).get(),
    () => pool.close(),
  );
}

/** synckit has one worker, and no way to end it. The worker sleeps, and does not keep the process alive. */
export function synckitCalls(): Side {
  const worker = fileURLToPath(new URL('./synckit-worker.js', import.meta.url));
  return blockingSide(createSyncFn<(n: number) => number>(worker), async () => {});
}
