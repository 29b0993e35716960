import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { median } from '../measure.ts';
import { compare, micros, type Row, type TimingCase } from '../scheduling/cases.ts';
import { natsServer } from './binary.ts';
import type { Figures, Round } from './trial.ts';

const NAME = 'NATS, 5 ms tasks';

const times = (rounds: Round[]): number[] => rounds.map(({ us }) => us);

function costs(rounds: Round[]): Row[] {
  return Object.keys(rounds[0].cpuUs).map((who) => ({
    name: `  CPU, ${who}`,
    ours: micros(median(rounds.map(({ cpuUs }) => cpuUs[who]))),
  }));
}

/** Times are for each item, so 1.25 times the local one is 80% of the local rate. */
function twoServers(rounds: number, roundMs: number): Row[] {
  if (natsServer === undefined)
    return [{ name: `${NAME}: not run, since nats-server is not installed.`, ours: '' }];
  const command = [fileURLToPath(new URL('./trial.js', import.meta.url)), `${rounds}`, `${roundMs}`];
  const { local, remote, empty }: Figures = JSON.parse(
    execFileSync(process.execPath, command, { encoding: 'utf8' }),
  );
  return [
    compare(NAME, times(remote), '2 local workers', times(local), 1.25),
    ...costs(remote),
    { name: 'NATS, empty tasks', ours: micros(median(times(empty))) },
    ...costs(empty),
  ];
}

export const natsCases: TimingCase[] = [{ name: NAME, run: twoServers }];
