// Measures a case in a process that has one core from its start.
import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { type Case, type Comparison, comparison } from '../measure.ts';

export function measureOnOneCore(subject: Case, rounds: number, roundMs: number): Comparison[] {
  const { stdout } = spawnSync('taskset', ['-cp', `${process.pid}`], { encoding: 'utf8' });
  const firstCore = /: (\d+)/.exec(stdout ?? '')?.[1];
  if (firstCore === undefined) return subject.peers.map((peer) => comparison(subject, peer, 'needs taskset'));
  const main = fileURLToPath(new URL('./one-core-main.js', import.meta.url));
  const command = ['-c', firstCore, process.execPath, main, subject.name, `${rounds}`, `${roundMs}`];
  return JSON.parse(execFileSync('taskset', command, { encoding: 'utf8' }));
}
