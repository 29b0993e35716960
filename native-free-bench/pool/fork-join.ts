// The same merge sort on two workers, forking to depth 10 and to depth 1.
import { Pool } from 'escapement';
import { median, type Sample, timed } from '../measure.ts';
import { fixedWork } from '../rates/fixed-work.ts';
import { duration } from '../report/cells.ts';
import type { Row } from '../scheduling/cases.ts';
import { mergeSort } from './merge-sort.ts';
import { WORKERS } from './pools.ts';

const MAX_RATIO = 1.1;

/** The numbers 0.5, 1.5, 2.5… in a fixed random order, so that every place of the answer is known. */
function shuffled(length: number): Float64Array {
  const numbers = new Float64Array(length);
  for (let i = 0, random = 1; i < length; i++) {
    const at = ((random = fixedWork(random, 1)) >>> 0) % (i + 1);
    numbers[i] = numbers[at];
    numbers[at] = i + 0.5;
  }
  return numbers;
}

/** Short rounds sort fewer numbers. */
export async function forkJoin(rounds: number, roundMs: number): Promise<Row[]> {
  const length = Math.ceil(20e6 * Math.min(roundMs / 300, 1));
  const input = shuffled(length);
  const [numbers, scratch] = [0, 1].map(() => new Float64Array(new SharedArrayBuffer(input.byteLength)));
  const pool = new Pool({ workers: WORKERS });

  async function sortTo(depth: number): Promise<Sample> {
    numbers.set(input);
    scratch.set(input);
    const sample = await timed(() => pool.run(mergeSort, [numbers, scratch, 0, length, depth]).then(() => 1));
    for (let i = 0; i < length; i++)
      if (numbers[i] !== i + 0.5) throw new Error(`Wrong answer at index ${i}, forking to depth ${depth}.`);
    return sample;
  }

  const sides = [10, 1].map((depth) => ({ depth, samples: [] as Sample[] }));
  try {
    await pool.ready(mergeSort);
    await sortTo(10);
    for (let round = 0; round < rounds; round++) {
      for (const { depth, samples } of round % 2 === 0 ? sides : sides.toReversed())
        samples.push(await sortTo(depth));
    }
  } finally {
    await pool.close();
  }

  const [deep, shallow] = sides.map(({ samples }) => samples);
  const cell = (samples: Sample[], figure: 'elapsedMs' | 'cpuMs'): string =>
    duration(1e6 * median(samples.map((sample) => sample[figure])));
  const ratios = deep.map(({ elapsedMs }, round) => elapsedMs / shallow[round].elapsedMs);
  return [
    {
      name: `Pool, sort ${length / 1e6 >= 1 ? `${Math.round(length / 1e6)} M` : length}, depth 10`,
      ours: `${cell(deep, 'elapsedMs')} (${cell(deep, 'cpuMs')})`,
      peer: `depth 1: ${cell(shallow, 'elapsedMs')} (${cell(shallow, 'cpuMs')})`,
      ratios,
      target: `${MAX_RATIO}×`,
      met: median(ratios) <= MAX_RATIO,
    },
  ];
}
