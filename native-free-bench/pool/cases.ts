// The pool's cases, with their peers and targets. Every name starts with "Pool, ".
import { type Case, fastestOf, type Peer, type Side } from '../measure.ts';
import { coldStarts } from '../rates/cold-start.ts';
import { duration } from '../report/cells.ts';
import { percent, type Row, type TimingCase, trial, trialWithFlags } from '../scheduling/cases.ts';
import { forkJoin } from './fork-join.ts';
import { openOurs, peerPools, type Tuning } from './pools.ts';
import { callsWithWaiting } from './queue-length.ts';
import {
  blockingCalls,
  IN_FLIGHT,
  movingCalls,
  objectCalls,
  type PoolSide,
  singleCalls,
  synckitCalls,
  trivialCalls,
  twoMsCalls,
} from './sides.ts';
import { CALLS_PER_CANCELLATION } from './trials.ts';
import { urgentCall } from './urgent.ts';

/** The least ratio that counts as level. A smaller difference is lost in the noise. */
const LEVEL = 0.95;

const PEER_NAMES = ['piscina', 'tinypool'] as const;

// The settings that are worth trying on a peer. Which is fastest depends on the machine and on Node, so each run tries them.
// With a `concurrentTasksPerWorker` of IN_FLIGHT, every task goes straight to a worker, with no wait in the peer's own queue.
const FOR_MANY: Tuning[] = [
  { concurrentTasksPerWorker: IN_FLIGHT },
  { concurrentTasksPerWorker: IN_FLIGHT, atomics: false },
  { concurrentTasksPerWorker: 32 },
];
const FOR_ONE: Tuning[] = [{}, { atomics: false }];
const FOR_LONG: Tuning[] = [{ concurrentTasksPerWorker: IN_FLIGHT }, { concurrentTasksPerWorker: 2 }];

/** V8 needs tens of thousands of calls to compile a pool's code on all three threads. */
const warmedLonger = (side: Side): Side => ({ ...side, warmUps: 2 });

function besidePeers(
  side: PoolSide,
  tunings: Tuning[],
  targets: Pick<Peer, 'must' | 'aim' | 'maxCpuRatio'>,
): Pick<Case, 'ours' | 'peers'> {
  return {
    ours: () => warmedLonger(side(openOurs)),
    peers: PEER_NAMES.map((name) => ({
      name,
      start: (roundMs) =>
        fastestOf(
          tunings.map((tuning) => warmedLonger(side(peerPools[name], tuning))),
          roundMs,
        ),
      ...targets,
    })),
  };
}

const cold = (pool: string) => () => coldStarts(new URL(`./cold-${pool}.js`, import.meta.url));

export const poolRateCases: Case[] = [
  { name: 'Pool, trivial calls', ...besidePeers(trivialCalls, FOR_MANY, { must: 12, aim: 30 }) },
  { name: 'Pool, small object', ...besidePeers(objectCalls, FOR_MANY, { must: 6, aim: 12 }) },
  { name: 'Pool, one at a time', unit: 'time', ...besidePeers(singleCalls, FOR_ONE, { must: 10, aim: 50 }) },
  {
    name: 'Pool, blocking call',
    unit: 'time',
    ours: () => warmedLonger(blockingCalls()),
    peers: [{ name: 'synckit', start: () => warmedLonger(synckitCalls()), must: 10, aim: 30 }],
  },
  { name: 'Pool, 8 MiB moved', unit: 'time', ...besidePeers(movingCalls, FOR_ONE, { must: LEVEL }) },
  { name: 'Pool, 2 ms calls', ...besidePeers(twoMsCalls, FOR_LONG, { must: LEVEL, maxCpuRatio: 1 }) },
  {
    name: 'Pool, first result',
    unit: 'time',
    ours: cold('ours'),
    peers: PEER_NAMES.map((name) => ({ name, start: cold(name), must: 0.67, aim: LEVEL })),
  },
  {
    name: 'Pool, 100,000 waiting',
    unit: 'time',
    ours: () => callsWithWaiting(100_000),
    peers: [{ name: '10 waiting', start: () => callsWithWaiting(10), must: 0.8, aim: LEVEL }],
  },
];

function idle(rounds: number, roundMs: number): Row[] {
  const share = trial('idlePool', 'ours', rounds * roundMs);
  return PEER_NAMES.map((name, at) => ({
    name: at === 0 ? 'Pool, idle' : '',
    ours: percent(share),
    peer: `${name} ${percent(trial('idlePool', name, rounds * roundMs))}`,
    ...(at === 0 && { target: 'under 0.5%', met: share < 0.005 }),
  }));
}

/** V8 would otherwise grow each thread's young generation by tens of megabytes as the run goes on. */
const FIXED_YOUNG_GENERATION = ['--min-semi-space-size=4', '--max-semi-space-size=4'];

/** Short rounds make fewer calls. */
function memory(_rounds: number, roundMs: number): Row[] {
  const cancellations = Math.ceil(100_000 * Math.min(roundMs / 300, 1));
  const growth = (name: string, bytes: number, maxMiB: number): Row => ({
    name,
    ours: `${bytes < 0 ? '' : '+'}${(bytes / 2 ** 20).toFixed(2)} MiB`,
    target: `under ${maxMiB} MiB`,
    met: bytes < maxMiB * 2 ** 20,
  });
  return (['one', 'many'] as const).flatMap((signals) => {
    const { residentBytes, heapBytes, cpuNsPerCall } = trialWithFlags(
      FIXED_YOUNG_GENERATION,
      'poolMemory',
      signals,
      cancellations,
    );
    return [
      {
        name: `Pool, memory, ${signals === 'one' ? 'one signal' : 'many signals'}`,
        ours: `${(cancellations * CALLS_PER_CANCELLATION) / 1e6} M calls (${duration(cpuNsPerCall)})`,
      },
      growth('  resident', residentBytes, 8), // Less than a byte for each call.
      growth("  the caller's heap", heapBytes, 1),
    ];
  });
}

export const poolTimingCases: TimingCase[] = [
  { name: 'Pool, urgent call', run: urgentCall },
  { name: 'Pool, idle', run: idle },
  { name: 'Pool, merge sort', run: forkJoin },
  { name: 'Pool, memory', run: memory },
];
