// How long an urgent call waits to start, while 1,000 ordinary calls of 2 ms are waiting.
import { setTimeout } from 'node:timers/promises';
import { cpuMs, median } from '../measure.ts';
import { fastAnswers } from '../rates/fixed-work.ts';
import { duration } from '../report/cells.ts';
import type { Row } from '../scheduling/cases.ts';
import { nowNs } from '../scheduling/now.ts';
import { type Caller, openOurs, peerPools, WORKERS } from './pools.ts';
import { IN_FLIGHT, stepsIn2Ms } from './sides.ts';
import type { doTimedJob, Job } from './work.ts';

type TimedCaller = Caller<Job, ReturnType<typeof doTimedJob>>;

interface Round {
  /** The median time from making an urgent call to its start. */
  readonly waitNs: number;
  /** For each urgent call, how many ordinary calls started while it waited. */
  readonly overtakers: number[];
  readonly cpuNsPerCall: number;
}

async function runRound({ run, runUrgent }: TimedCaller, urgentCalls: number): Promise<Round> {
  const steps = stepsIn2Ms();
  const answerFor = fastAnswers(steps);
  let [nextSeed, wrong, isOver] = [0, 0, false];
  const startOf = async (call: TimedCaller['run']): Promise<number> => {
    const seed = nextSeed++;
    const { startNs, answer } = await call({ seed, steps });
    if (answer !== answerFor(seed)) wrong++;
    return startNs;
  };

  const cpuBefore = cpuMs();
  const ordinaryStartsNs: number[] = [];
  const backlog = Array.from({ length: IN_FLIGHT + WORKERS }, async () => {
    while (!isOver) ordinaryStartsNs.push(await startOf(run));
  });
  const waits: { madeNs: number; startNs: number }[] = [];
  for (let i = 0; i < urgentCalls; i++) {
    await setTimeout(3 + (i % 4)); // The gap varies, so that the calls come at different points of the running ones.
    waits.push({ madeNs: nowNs(), startNs: await startOf(runUrgent) });
  }
  isOver = true;
  await Promise.all(backlog);
  if (wrong > 0) throw new Error(`Wrong answer from ${wrong} of ${nextSeed} calls.`);
  return {
    waitNs: median(waits.map(({ madeNs, startNs }) => startNs - madeNs)),
    overtakers: waits.map(
      ({ madeNs, startNs }) => ordinaryStartsNs.filter((ns) => ns > madeNs && ns < startNs).length,
    ),
    cpuNsPerCall: ((cpuMs() - cpuBefore) / nextSeed) * 1e6,
  };
}

export async function urgentCall(rounds: number, roundMs: number): Promise<Row[]> {
  // A peer's worker must hold one task at a time, or an urgent task would wait behind those that the worker holds.
  const sides = Object.entries({ ours: openOurs, ...peerPools }).map(([name, open]) => ({
    name,
    caller: open('doTimedJob', { priorities: true }),
    results: [] as Round[],
  }));
  try {
    const warmUp = { seed: 1, steps: stepsIn2Ms() };
    for (const { caller } of sides) await Promise.all(Array.from({ length: 100 }, () => caller.run(warmUp)));
    // Each round ends with a second of draining, so there are half as many rounds, of twice the length.
    for (let round = 0; round < rounds / 2; round++) {
      for (const { caller, results } of round % 2 === 0 ? sides : sides.toReversed())
        results.push(await runRound(caller, Math.ceil(roundMs / 4)));
    }
  } finally {
    await Promise.all(sides.map(({ caller }) => caller.close()));
  }

  const [ours, ...peers] = sides;
  const cell = (results: Round[]): string =>
    `${duration(median(results.map(({ waitNs }) => waitNs)))} (${duration(median(results.map(({ cpuNsPerCall }) => cpuNsPerCall)))})`;
  const overtakers = ours.results.flatMap((round) => round.overtakers);
  const overtaken = overtakers.filter((count) => count > 0).length;
  return [
    ...peers.map(({ name, results }, at) => ({
      name: at === 0 ? 'Pool, urgent call starts' : '',
      ours: cell(ours.results),
      peer: `${name} ${cell(results)}`,
      ratios: results.map(({ waitNs }, round) => ours.results[round].waitNs / waitNs),
    })),
    {
      name: '  passed by another call',
      ours: `${overtaken} of ${overtakers.length} times`,
      // A worker can take an ordinary call just before the urgent one is made, or lose its core just after taking the urgent one.
      target: 'under 10%',
      met: overtaken < overtakers.length / 10,
    },
  ];
}
