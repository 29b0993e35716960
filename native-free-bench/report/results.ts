// The JSON that a run writes.
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, release, type } from 'node:os';
import type { Comparison } from '../measure.ts';
import type { Row } from '../scheduling/cases.ts';

const FORMAT = 1;

export interface Results {
  readonly format: number;
  readonly node: string;
  readonly machine: { readonly os: string; readonly cpu: string; readonly cores: number };
  readonly rounds: number;
  readonly roundMs: number;
  readonly rates: Comparison[];
  readonly timings: { readonly name: string; readonly rows: Row[] }[];
}

export function emptyResults(rounds: number, roundMs: number): Results {
  const os = `${type()} ${release().split('.', 2).join('.')}`;
  const machine = { os, cpu: cpus()[0]?.model.trim() ?? 'an unknown CPU', cores: availableParallelism() };
  return { format: FORMAT, node: process.versions.node, machine, rounds, roundMs, rates: [], timings: [] };
}

export function readResults(path: string): Results {
  const results = JSON.parse(readFileSync(path, 'utf8'));
  if (results?.format !== FORMAT)
    throw new Error(`${path} is not in format ${FORMAT}. Run npm run bench again.`);
  return results;
}

/** The run with only the cases whose names pass `includesCase`. */
export function withCases(run: Results, includesCase: (name: string) => boolean): Results {
  const isIncluded = ({ name }: { name: string }): boolean => includesCase(name);
  return { ...run, rates: run.rates.filter(isIncluded), timings: run.timings.filter(isIncluded) };
}

export const nodeOf = ({ node }: Results): string => `Node ${parseInt(node)}`;

export function sameRate(run: Results, { name, peer }: Comparison): Comparison | undefined {
  return run.rates.find((other) => other.name === name && other.peer === peer);
}
