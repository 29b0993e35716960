/**
 * A processing group's budget. These functions take no lock, since the scheduler worker charges the budget too.
 *
 *   ACCOUNT  | the low bits of a period's number | CPU time used in that period, in units of UNIT_NS |
 *
 * GROUP-1  An ACCOUNT that holds another period's number counts as zero use, so no thread has to refill the budget.
 */
import { resolveTime, timeOn } from '../state/clocks.ts';
import { ParamWide, ParamWord } from '../state/layout.ts';
import { resources } from '../state/memory.ts';

const NUMBER_BITS = 20;
const UNIT_NS = 64;
const UNITS = 2n ** 43n;

interface PeriodState {
  /** ACCOUNT as it was read, and the value of ACCOUNT that means zero use in this period. */
  readonly account: bigint;
  readonly empty: bigint;
  readonly usedNs: number;
  /** Negative once the budget is exhausted. */
  readonly leftNs: number;
  /** Before the first period, `start` is in the future. */
  readonly start: bigint;
  readonly period: bigint;
  readonly now: bigint;
}

export function groupClock(group: number): number {
  return resources.load(group, ParamWord.CLOCK);
}

/** When the group's first period starts. A relative start counts from the group's first use. */
function originOf(group: number, now: bigint): bigint {
  if (resources.loadBig(group, ParamWide.ORIGIN) === 0n) {
    resources.casBig(group, ParamWide.ORIGIN, 0n, 1n + now);
  }
  return resolveTime(
    resources.loadBig(group, ParamWide.START),
    resources.loadBig(group, ParamWide.ORIGIN) - 1n,
  );
}

function periodStateOf(group: number): PeriodState {
  // ACCOUNT is read before the clock, so it cannot belong to a later period than `now`.
  const account = resources.loadBig(group, ParamWide.ACCOUNT);
  const now = timeOn(groupClock(group));
  const [origin, period] = [originOf(group, now), resources.loadBig(group, ParamWide.PERIOD)];
  const number = now < origin ? 0n : (now - origin) / period;
  const empty = BigInt.asUintN(NUMBER_BITS, number) * UNITS;
  const usedNs = account - (account % UNITS) === empty ? Number(account % UNITS) * UNIT_NS : 0;
  const leftNs = (Number(resources.loadBig(group, ParamWide.COST)) || Infinity) - usedNs;
  return { account, empty, usedNs, leftNs, start: origin + number * period, period, now };
}

/** Returns whether this charge was the one that exhausted the budget. A cost of 0 is no limit. */
export function charge(group: number, ns: number): boolean {
  const units = Math.ceil(ns / UNIT_NS);
  for (;;) {
    const { account, empty, usedNs, leftNs } = periodStateOf(group);
    const total = BigInt(Math.min(usedNs / UNIT_NS + units, Number(UNITS) - 1));
    if (resources.casBig(group, ParamWide.ACCOUNT, account, empty + total)) {
      return leftNs >= 0 && leftNs < units * UNIT_NS;
    }
  }
}

/** When the group's members may run again; null if they may run now. */
export function closedUntil(group: number): bigint | null {
  const { leftNs, start, period, now } = periodStateOf(group);
  return now < start ? start : leftNs < 0 ? start + period : null;
}

/** What is left of the budget in this period; Infinity if there is no limit, or if the budget is already exhausted. */
export function budgetLeftNs(group: number): number {
  const { leftNs } = periodStateOf(group);
  return leftNs < 0 ? Infinity : leftNs;
}

/** The group's last deadline that has passed, if any, and its next deadline. */
export function groupDeadlines(group: number, inclusive: boolean): { last: bigint | null; next: bigint } {
  const { start, period, now } = periodStateOf(group);
  const first = originOf(group, now) + (resources.loadBig(group, ParamWide.DEADLINE) || period);
  const passed = (inclusive ? now : now - 1n) - first;
  if (passed < 0n || now < start) return { last: null, next: first };
  const last = first + (passed / period) * period;
  return { last, next: last + period };
}

/** Returns whether this call was the first to report that deadline as missed. */
export function claimMiss(group: number, deadline: bigint): boolean {
  const before = resources.loadBig(group, ParamWide.MISSED_AT);
  return before < deadline && resources.casBig(group, ParamWide.MISSED_AT, before, deadline);
}
