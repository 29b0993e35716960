import type { FaultCounts } from './faults.ts';

export const VIOLATIONS = [
  'lost',
  'duplicated',
  'reordered',
  'torn',
  'stuck',
  'uncancelled',
  'spurious',
] as const;

/** The counts for one round, or for a whole run. */
export interface Tally extends Record<(typeof VIOLATIONS)[number], number> {
  /** Calls that post or fetch. A batch counts as one call. */
  operations: number;
  /** With no violations, `posted` is `fetched` + `inHand.fetching`. */
  items: { posted: number; fetched: number };
  /** The calls of pool rounds. `finished` are those that gave their task's value or error. */
  poolCalls: { made: number; finished: number; refused: number; workerDied: number };
  faults: FaultCounts;
  /** Calls that ended early, by cause. */
  cutShort: { interrupted: number; timedOut: number; aborted: number };
  /** Items that never arrived, but that a thread was posting, or may have been fetching, when it was killed. */
  inHand: { posting: number; fetching: number };
}

export function emptyTally(): Tally {
  return {
    operations: 0,
    items: { posted: 0, fetched: 0 },
    poolCalls: { made: 0, finished: 0, refused: 0, workerDied: 0 },
    faults: { interrupt: 0, timeout: 0, kill: 0 },
    cutShort: { interrupted: 0, timedOut: 0, aborted: 0 },
    inHand: { posting: 0, fetching: 0 },
    lost: 0,
    duplicated: 0,
    reordered: 0,
    torn: 0,
    stuck: 0,
    uncancelled: 0,
    spurious: 0,
  };
}

/** Adds each number in `part`, at any depth, to the same field of `total`. */
export function addTo<T extends object>(total: T, part: T): void {
  for (const [key, value] of Object.entries(part)) {
    if (typeof value === 'number') Reflect.set(total, key, (Reflect.get(total, key) as number) + value);
    else addTo(Reflect.get(total, key) as object, value);
  }
}
