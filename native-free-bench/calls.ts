// A side that makes calls, each with its own promise.
import type { Side } from './measure.ts';

/** Keeps `inFlight` calls outstanding. Call number i must give i + 0.5, unless `isCorrect` says otherwise. */
export function calls<Result>(
  call: (i: number) => Promise<Result>,
  inFlight: number,
  close: Side['close'],
  isCorrect = (result: Result, i: number): boolean => result === i + 0.5,
): Side {
  return {
    async run(count) {
      let [next, correct] = [0, 0];
      const submit = async (): Promise<void> => {
        for (let i; (i = next++) < count;) if (isCorrect(await call(i), i)) correct++;
      };
      await Promise.all(Array.from({ length: inFlight }, submit));
      return correct;
    },
    close,
  };
}
