// A task with a fixed amount of work. One that watched the clock would hide the time for which it had no core.

/** Given a constant, V8 may fold several steps into one, and does so at some call sites only. */
const MULTIPLIER = Int32Array.of(1664525);

export function churn(seed: number, steps: number): number {
  const multiplier = MULTIPLIER[0];
  let state = seed;
  for (let step = 0; step < steps; step++) state = (Math.imul(state, multiplier) + 1013904223) | 0;
  return state;
}

/** The steps add up to one multiplication and one addition, so an answer can be checked without the work. */
export function shortcut(steps: number): (seed: number) => number {
  const offset = churn(0, steps);
  const factor = churn(1, steps) - offset;
  return (seed) => (Math.imul(seed, factor) + offset) | 0;
}

let steps: number | undefined;

/** Measured once, so that both sides get the same work. */
export function stepsIn50Us(): number {
  if (steps !== undefined) return steps;
  const [trialSteps, answerFor] = [100_000, shortcut(100_000)];
  const timesMs = Array.from({ length: 100 }, (_, seed) => {
    const start = performance.now();
    if (churn(seed, trialSteps) !== answerFor(seed)) throw new Error('Wrong answer from the shortcut.');
    return performance.now() - start;
  });
  return (steps = Math.round((trialSteps * 0.05) / Math.min(...timesMs)));
}
