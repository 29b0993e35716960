// Runs a case: its two sides take turns, and each round gives one ratio.

export interface Side {
  /** Moves `count` items, and returns how many came with the right value in the right place. */
  run(count: number): number | Promise<number>;
  close(): Promise<unknown>;
}

export interface Case {
  readonly name: string;
  readonly ours: () => Side;
  readonly peerName: string;
  readonly peer: () => Side;
  /** The least median ratio that we accept. */
  readonly target: number;
}

export interface Measurement {
  /** Medians, in items a second. */
  readonly ours: number;
  readonly peer: number;
  readonly ratio: number;
  readonly lowest: number;
  readonly highest: number;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

async function rate(side: Side, count: number): Promise<number> {
  const start = performance.now();
  const right = await side.run(count);
  const elapsedMs = performance.now() - start;
  if (right !== count) throw new Error(`Wrong answer: ${count - right} of ${count} items were not as sent.`);
  return (count / elapsedMs) * 1000;
}

/** Warms a side up, and returns the number of items that takes it about `roundMs`. */
async function calibrate(side: Side, roundMs: number): Promise<number> {
  await rate(side, 1); // Its thread is now running.
  for (let count = 1000; ; count *= 2) {
    const enough = Math.ceil(((await rate(side, count)) * roundMs) / 1000);
    if (count >= enough) return enough;
  }
}

export async function measure(subject: Case, rounds: number, roundMs: number): Promise<Measurement> {
  const sides = [subject.ours(), subject.peer()];
  try {
    const counts = [await calibrate(sides[0], roundMs), await calibrate(sides[1], roundMs)];
    const rates: number[][] = [[], []];
    for (let round = 0; round < rounds; round++) {
      for (const side of round % 2 === 0 ? [0, 1] : [1, 0])
        rates[side].push(await rate(sides[side], counts[side]));
    }
    const ratios = rates[0].map((ours, round) => ours / rates[1][round]);
    const [ours, peer, ratio] = [...rates, ratios].map(median);
    return { ours, peer, ratio, lowest: Math.min(...ratios), highest: Math.max(...ratios) };
  } finally {
    await Promise.all(sides.map((side) => side.close()));
  }
}
