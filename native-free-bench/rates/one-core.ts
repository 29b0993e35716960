// Measures a case in a process that has one core from its start.
import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { type Case, type Comparison, comparison } from '../measure.ts';

export function measureOnOneCore(benchCase: Case, rounds: number, roundMs: number): Comparison[] {
  const { stdout } = spawnSync('taskset', ['-cp', `${process.pid}`], { encoding: 'utf8' });
  const firstCore = /: (\d+)/.exec(stdout ?? '')?.[1];
  if (firstCore === undefined)
    return benchCase.peers.map((peer) => comparison(benchCase, peer, 'needs taskset'));
  const main = fileURLToPath(new URL('./one-core-main.js', import.meta.url));
  const command = ['-c', firstCore, process.execPath, main, benchCase.name, `${rounds}`, `${roundMs}`];
  return JSON.parse(execFileSync('taskset', command, { encoding: 'utf8' }));
}
