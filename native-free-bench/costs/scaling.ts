// Time and memory for f64 items, at ten times the count and at ten times the capacity.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { median, takeSample } from '../measure.ts';
import { numbers, type Topology } from '../rates/buffers.ts';
import { SLOTS } from '../rates/items.ts';
import { duration } from '../report/cells.ts';
import type { Row } from '../scheduling/cases.ts';

const MAX_RATIO = 1.25;

async function timeRows(topology: Topology, rounds: number, count: number): Promise<Row[]> {
  const [usual, large] = [numbers(topology), numbers(topology, 10 * SLOTS)];
  const trials = [
    { side: usual, items: count },
    { side: usual, items: 10 * count },
    { side: large, items: count },
  ].map((trial) => ({ ...trial, timesNs: [] as number[] }));
  for (const side of [usual, large]) await takeSample(side, count);
  for (let round = 0; round < rounds; round++) {
    for (const { side, items, timesNs } of round % 2 === 0 ? trials : trials.toReversed())
      timesNs.push(1e9 / (await takeSample(side, items)).perSecond);
  }
  await Promise.all([usual.close(), large.close()]);
  const [base, ...larger] = trials.map(({ timesNs }) => timesNs);
  return ['count', 'capacity'].map((what, at) => {
    const ratios = larger[at].map((ns, round) => ns / base[round]);
    return {
      name: `${topology.toUpperCase()}, 10× the ${what}`,
      ours: `${duration(median(larger[at]))} an item`,
      peer: `at 1×: ${duration(median(base))}`,
      ratios,
      target: `${MAX_RATIO}×`,
      met: median(ratios) <= MAX_RATIO,
    };
  });
}

function memoryRows(topology: Topology, count: number): Row[] {
  const main = fileURLToPath(new URL('./resident-main.js', import.meta.url));
  // V8 would otherwise grow its young generation by tens of megabytes as the run goes on.
  const command = ['--max-semi-space-size=1', main, topology, `${count}`];
  const { itemBytes, slotBytes } = JSON.parse(execFileSync(process.execPath, command, { encoding: 'utf8' }));
  const row = (what: string, bytes: number, maxBytes: number): Row => ({
    name: `  resident, ${what}`,
    ours: `${bytes.toFixed(2)} bytes`,
    target: `under ${maxBytes}`,
    met: bytes < maxBytes,
  });
  return [row('a further item', itemBytes, 1), row('a further slot', slotBytes, 24)];
}

export async function scaling(rounds: number, roundMs: number): Promise<Row[]> {
  const [rows, count] = [[] as Row[], Math.ceil(1000 * roundMs)];
  for (const topology of ['spsc', 'mpmc'] as const) {
    const [byCount, byCapacity] = await timeRows(topology, rounds, count);
    const [forItem, forSlot] = memoryRows(topology, 3 * count);
    rows.push(byCount, forItem, byCapacity, forSlot);
  }
  return rows;
}
