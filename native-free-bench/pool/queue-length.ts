// The cost of a call with an exact number of calls waiting. Calls in flight would not do: workers take trivial calls as fast as
// one thread can make them, so the queue would stay short. Here call n cannot return until the caller releases it.
import { Pool, task } from 'escapement';
import { type Side, timed } from '../measure.ts';

const SPINS = 20_000;

/** On the worker: one word, which holds the number of calls that may return. */
let released: Int32Array;

const setReleased = task(import.meta.url, (word: Int32Array) => void (released = word));

const addHalfOnRelease = task(import.meta.url, (n: number) => {
  for (let spins = 0, count; (count = Atomics.load(released, 0)) <= n; spins++)
    if (spins > SPINS) Atomics.wait(released, 0, count);
  return n + 0.5;
});

/** The pool has one worker, so that the worker and the caller each have a core, and no wake-up hides the queue's cost. */
export function callsWithWaiting(waiting: number): Side {
  const pool = new Pool({ workers: 1 });
  return {
    async run(count) {
      const word = new Int32Array(new SharedArrayBuffer(4));
      const release = (calls: number): void => {
        Atomics.store(word, 0, calls);
        Atomics.notify(word, 0);
      };
      await pool.broadcast(setReleased, [word]);
      const answers = Array.from({ length: waiting }, (_, n) => pool.run(addHalfOnRelease, [n]));
      const sample = await timed(async () => {
        let correct = 0;
        for (let n = 0; n < count; n++) {
          const oldest = answers[n % waiting];
          answers[n % waiting] = pool.run(addHalfOnRelease, [n + waiting]);
          release(n + 1);
          if ((await oldest) === n + 0.5) correct++;
        }
        return correct;
      });
      const { queued } = pool.stats();
      release(count + waiting);
      let { correct } = sample;
      for (let n = count; n < count + waiting; n++) if ((await answers[n % waiting]) !== n + 0.5) correct--;
      if (queued < waiting - 1) throw new Error(`Only ${queued} of ${waiting} calls were waiting.`);
      return { ...sample, correct };
    },
    close: () => pool.close(),
  };
}
