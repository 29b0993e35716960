// The scheduler's timing cases, and the types and helpers of all cases in which lower is better. Each case gives one or
// more rows.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { median } from '../measure.ts';
import type { trials } from './trial-main.ts';

export interface Row {
  readonly name: string;
  readonly ours: string;
  readonly peer?: string;
  /** Ours over the peer's, for each round. */
  readonly ratios?: number[];
  readonly target?: string;
  readonly met?: boolean;
}

export interface TimingCase {
  readonly name: string;
  run(rounds: number, roundMs: number): Row[] | Promise<Row[]>;
}

type Trials = typeof trials;

export function trial<N extends keyof Trials>(
  name: N,
  ...args: Parameters<Trials[N]>
): Awaited<ReturnType<Trials[N]>> {
  return trialWithFlags([], name, ...args);
}

export function trialWithFlags<N extends keyof Trials>(
  nodeFlags: string[],
  name: N,
  ...args: Parameters<Trials[N]>
): Awaited<ReturnType<Trials[N]>> {
  const main = fileURLToPath(new URL('./trial-main.js', import.meta.url));
  const command = ['--expose-gc', ...nodeFlags, main, name, JSON.stringify(args)];
  return JSON.parse(execFileSync(process.execPath, command, { encoding: 'utf8', stdio: 'pipe' }));
}

export const micros = (us: number): string => `${us < 10 ? us.toFixed(2) : us.toFixed(0)} µs`;
export const percent = (share: number): string => `${(100 * share).toFixed(share < 0.01 ? 2 : 1)}% of a core`;

export function compare(
  name: string,
  ours: number[],
  peerName: string,
  peer: number[],
  maxRatio: number,
): Row {
  const ratios = ours.map((figure, round) => figure / peer[round]);
  const [target, met] = [`${maxRatio.toFixed(2)}×`, median(ratios) <= maxRatio];
  return {
    name,
    ours: micros(median(ours)),
    peer: `${peerName} ${micros(median(peer))}`,
    ratios,
    target,
    met,
  };
}

function punctuality(rounds: number, roundMs: number): Row[] {
  const { ours, peer, earliest, drift, cpu } = trial('punctuality', rounds, roundMs);
  const [earliestUs, driftUs, share] = [Math.min(...earliest), median(drift), median(cpu)];
  return [
    compare('Timer lateness, median', ours, 'setTimeout', peer, 1 / 3),
    { name: '  earliest', ours: micros(earliestUs), target: 'not below 0', met: earliestUs >= 0 },
    {
      name: '  drift in a round',
      ours: micros(driftUs),
      target: 'within 20 µs',
      met: Math.abs(driftUs) <= 20,
    },
    { name: '  CPU', ours: percent(share), target: 'under 25%', met: share < 0.25 },
  ];
}

/**
 * Root runs the trial as an unprivileged user, if that user can read the checkout. The priorities used need no
 * privileges.
 */
function canDropPrivileges(): boolean {
  try {
    return process.getuid?.() === 0 && trial('underLoad', 'auto', 1, true) > 0;
  } catch {
    return false;
  }
}

function underLoad(rounds: number, roundMs: number): Row[] {
  const [ticks, drop] = [Math.ceil((10 * roundMs) / 3), canDropPrivileges()];
  const [ours, peer, reference]: number[][] = [[], [], []];
  for (let round = 0; round < rounds; round++) {
    ours.push(trial('underLoad', 'auto', ticks, drop));
    peer.push(trial('underLoad', 'off', ticks, drop));
    if (reference.length === round)
      reference.push(...[trial('cyclictest', ticks)].filter((p99) => p99 !== null));
  }
  const asRoot = process.getuid?.() === 0 && !drop;
  return [
    compare(`Under load, p99${asRoot ? ', as root' : ''}`, ours, "'off'", peer, 1 / 5),
    {
      name: '  cyclictest',
      ours: '',
      peer: reference.length > 0 ? micros(median(reference)) : 'could not be run',
    },
  ];
}

function reaction(rounds: number, roundMs: number): Row[] {
  const [close, apart] = [0, 1].map((gapMs) => trial('reaction', rounds, Math.ceil(roundMs), gapMs));
  return [
    compare('fire() to start, median', close.ours, 'piscina', close.peer, 1 / 2),
    compare('  after 1 ms asleep', apart.ours, 'piscina', apart.peer, 1 / 2),
    { name: '  a bare wake-up', ours: '', peer: micros(median(apart.bare)) },
  ];
}

/** Short rounds make the sets smaller too. */
function scale(rounds: number, roundMs: number): Row[] {
  const count = Math.min(Math.ceil(roundMs / 3) * 1000, 100_000);
  const pairs = Array.from({ length: Math.ceil(rounds / 3) }, () =>
    [count, count / 10].map((n) => trial('scale', n, 3 * count)),
  );
  const [large, small] = [0, 1].map((side) => (figure: string) => pairs.map((pair) => pair[side][figure]));
  const [many, few] = [count, count / 10].map((n) => n.toLocaleString('en'));
  const size = (name: string, figure: string): Row => {
    const bytes = median(large(figure));
    return {
      name: `Each of ${many} ${name}`,
      ours: `${bytes.toFixed(0)} bytes`,
      target: 'under 1 KiB',
      met: bytes < 1024,
    };
  };
  const costs = ['start', 'stop', 'fire'].map((name) =>
    compare(`  ${name}, CPU`, large(name), `with ${few}:`, small(name), 2),
  );
  return [size('timers', 'timerBytes'), size('handlers', 'handlerBytes'), ...costs];
}

function idle(rounds: number, roundMs: number): Row[] {
  const share = trial('idle', rounds * roundMs);
  return [{ name: 'Idle, timer in an hour', ours: percent(share), target: 'under 0.5%', met: share < 0.005 }];
}

export const timingCases: TimingCase[] = [
  { name: 'Timer lateness', run: punctuality },
  { name: 'Under load', run: underLoad },
  { name: 'fire() to start', run: reaction },
  { name: 'Scale', run: scale },
  { name: 'Idle', run: idle },
];
