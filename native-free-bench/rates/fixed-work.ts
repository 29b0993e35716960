// A task with a fixed amount of work. A task that watched the clock would hide the time for which it had no core.

/** Shifts and XORs only, which each of V8's optimising compilers runs at the same speed. `Math.imul` is a call in one of them. */
export function fixedWork(seed: number, steps: number): number {
  let state = seed | 0;
  for (let step = 0; step < steps; step++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  return state;
}

/**
 * Returns a function that gives `fixedWork(seed, steps)` without doing the work. Each bit of the seed flips a fixed set
 * of the answer's bits, so 32 precomputed answers are enough.
 */
export function fastAnswers(steps: number): (seed: number) => number {
  const flips = Int32Array.from({ length: 32 }, (_, bit) => fixedWork(1 << bit, steps));
  return (seed) => {
    let answer = 0;
    for (let bit = 0; bit < 32; bit++) answer ^= flips[bit] & -((seed >> bit) & 1);
    return answer;
  };
}

let steps: number | undefined;

/** Measured once, so that both sides get the same work. */
export function stepsIn50Us(): number {
  if (steps !== undefined) return steps;
  const [trialSteps, answerFor] = [100_000, fastAnswers(100_000)];
  const timesMs = Array.from({ length: 100 }, (_, seed) => {
    const start = performance.now();
    if (fixedWork(seed, trialSteps) !== answerFor(seed)) throw new Error('Wrong answer from fastAnswers().');
    return performance.now() - start;
  });
  return (steps = Math.round((trialSteps * 0.05) / Math.min(...timesMs)));
}
