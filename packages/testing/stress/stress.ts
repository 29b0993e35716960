import { performance } from 'node:perf_hooks';
import type { Fault } from './faults.ts';
import { describePlan, planRound } from './plan.ts';
import { Harness, type RoundResult } from './harness.ts';
import { describePoolPlan, planPoolRound } from './pool-plan.ts';
import { addTo, emptyTally, type Tally, VIOLATIONS } from './tally.ts';

/** Later failed rounds are counted, but not described. */
const MAX_REPORTED_FAILURES = 10;

/** Every third round is a pool round. */
const POOL_ROUND_PERIOD = 3;

export interface StressOptions {
  /** No round starts after this many seconds. The first round always runs. */
  readonly seconds: number;
  readonly seed: number;
  readonly faults: readonly Fault[];
}

export interface StressReport extends Tally {
  ok: boolean;
  seed: number;
  seconds: number;
  rounds: number;
  /** The first rounds that had violations. */
  failures: { round: number; plan: string; found: string[] }[];
}

async function runRound(
  harness: Harness,
  seed: number,
  round: number,
  faults: readonly Fault[],
): Promise<[result: RoundResult, plan: string]> {
  if (round % POOL_ROUND_PERIOD === 0) {
    const plan = planPoolRound(seed, round, faults);
    return [await harness.runPoolRound(plan), describePoolPlan(plan)];
  }
  const plan = planRound(seed, round, faults);
  return [await harness.runRound(plan), describePlan(plan)];
}

/** Runs one random round after another, and adds up what they found. */
export async function stress({ seconds, seed, faults }: StressOptions): Promise<StressReport> {
  const report: StressReport = { ok: true, seed, seconds: 0, rounds: 0, ...emptyTally(), failures: [] };
  const startMs = performance.now();
  const harness = new Harness();
  try {
    do {
      const round = ++report.rounds;
      const [{ tally, stuckReasons }, plan] = await runRound(harness, seed, round, faults);
      addTo<Tally>(report, tally);
      const counts = VIOLATIONS.filter((name) => tally[name] > 0).map((name) => `${tally[name]} ${name}`);
      report.ok &&= counts.length === 0;
      if (counts.length > 0 && report.failures.length < MAX_REPORTED_FAILURES)
        report.failures.push({
          round,
          plan,
          found: [counts.join(', '), ...stuckReasons],
        });
      report.seconds = Math.round(performance.now() - startMs) / 1000;
    } while (report.seconds < seconds);
  } finally {
    await harness.close();
  }
  return report;
}
