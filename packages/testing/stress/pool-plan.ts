/** The plan of a pool round. Like that of a buffer round, it depends only on the seed, the round's number and the allowed faults. */
import type { PoolOptions } from '../../pool/index.ts';
import { type Fault, FAULTS } from './faults.ts';
import { MAX_SEED, Random } from './random.ts';
import { STUCK_TIMEOUT_MS, type RoundPlan } from './round.ts';

/** How a caller makes a call and waits for it. */
export const FORMS = ['run', 'get', 'getAsync'] as const;
export type Form = (typeof FORMS)[number];

/** What a call's task does. `hang` and `hangAsync` last until their timeout, and `ignore` takes no notice of a cancellation. */
export const SYNC_WORK = ['return', 'throw', 'spin', 'sleep', 'hang', 'ignore', 'fork'] as const;
export const ASYNC_WORK = ['await', 'hangAsync', 'forkAsync'] as const;
export type Work = (typeof SYNC_WORK)[number] | (typeof ASYNC_WORK)[number];

export interface CallerPlan {
  readonly forms: readonly Form[];
  /** How many calls the caller has at once. */
  readonly inFlight: number;
}

export interface PoolPlan extends RoundPlan {
  readonly participants: readonly CallerPlan[];
  readonly options: PoolOptions & Required<Pick<PoolOptions, 'workers' | 'concurrency'>> & { grace: number };
  /** The faults that are injected into the pool's workers. The callers get all of `faults`. */
  readonly workerFaults: readonly Fault[];
  readonly work: readonly Work[];
  /** How many different keys there are. The callers share them. */
  readonly keys: number;
  /** The probability that a call has each of these. */
  readonly chances: Readonly<Record<'key' | 'priority' | 'bytes' | 'abort' | 'timeout', number>>;
}

/** The watchdog fires first, so this grace cannot hide a cancellation that never arrives. */
export const LONG_GRACE_MS = 2 * STUCK_TIMEOUT_MS;
export const SHORT_GRACE_MS = 10;

export function planPoolRound(seed: number, round: number, allowed: readonly Fault[]): PoolPlan {
  const random = new Random(seed, round);
  const faults = FAULTS.filter((fault) => random.chance(0.6) && allowed.includes(fault));
  const grace = faults.includes('kill') && random.chance(0.4) ? SHORT_GRACE_MS : LONG_GRACE_MS;
  const isPossible = (work: Work): boolean =>
    work === 'ignore' ? grace === SHORT_GRACE_MS : !work.startsWith('hang') || faults.includes('timeout');
  const chance = (isAllowed = true): number => (isAllowed ? random.pick([0, 0.05, 0.3, 0.8]) : 0);
  return {
    seed: random.between(0, MAX_SEED),
    participants: Array.from({ length: random.between(1, 4) }, () => ({
      forms: random.some(FORMS, 0.3),
      inFlight: random.pick([1, 2, 8, 100]),
    })),
    options: {
      workers: random.between(1, 3),
      concurrency: random.pick([1, 1, 2, 8]),
      grace,
      ...(random.chance(0.2) && { maxQueue: random.pick([0, 3, 50]) }),
      ...(random.chance(0.1) && { recycleAfter: { calls: random.pick([200, 2000]) } }),
      ...(random.chance(0.1) && { idleTimeout: 1 }),
    },
    faults,
    // Where workers get injected interrupts, the audit cannot tell that a cancellation's interrupt has gone astray.
    workerFaults: faults.filter((fault) => random.chance(fault === 'interrupt' ? 0.3 : 0.8)),
    work: random.some([...SYNC_WORK, ...ASYNC_WORK].filter(isPossible), random.pick([0.2, 0.6])),
    keys: random.pick([1, 3, 50]),
    chances: {
      key: chance(),
      priority: chance(),
      bytes: chance(),
      abort: chance(faults.includes('interrupt')),
      timeout: chance(faults.includes('timeout')),
    },
    injectingMs: random.between(150, 700),
    faultFreeMs: random.between(20, 100),
    // On a busy machine the shorter interval kills most workers as they start, and few during a call.
    killIntervalMs: random.pick([150, 500]),
  };
}

export function describePoolPlan({ participants, options, faults, work }: PoolPlan): string {
  const callers = participants.map(({ forms, inFlight }) => `${inFlight} × ${forms.join('/')}`).join(', ');
  const withFaults = faults.join(', ') || 'no faults';
  return `pool of ${JSON.stringify(options)}, with ${withFaults}: callers of ${callers}; tasks that ${work.join(', ')}`;
}
