/**
 * A processing group's budget. It takes no lock, since the scheduler worker charges it too.
 *
 *   ACCOUNT  | the low bits of a period's number | CPU time used in that period, in units |
 *
 * GROUP-1  An account of another period counts as empty, so nothing has to refill it.
 */
import { resolveTime, timeOn } from '../state/clocks.ts';
import { ParamWide, ParamWord } from '../state/layout.ts';
import { resources } from '../state/memory.ts';

const NUMBER_BITS = 20;
const UNIT_NS = 64;
const UNITS = 2n ** 43n;

interface Window {
  /** ACCOUNT as it was read, and as it is at the start of this period. */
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

/** A relative start counts from the first use. */
function originOf(group: number, now: bigint): bigint {
  if (resources.loadBig(group, ParamWide.ORIGIN) === 0n) {
    resources.casBig(group, ParamWide.ORIGIN, 0n, 1n + now);
  }
  return resolveTime(
    resources.loadBig(group, ParamWide.START),
    resources.loadBig(group, ParamWide.ORIGIN) - 1n,
  );
}

function windowOf(group: number): Window {
  const account = resources.loadBig(group, ParamWide.ACCOUNT); // Before the clock, so it is of no later period.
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
    const { account, empty, usedNs, leftNs } = windowOf(group);
    const total = BigInt(Math.min(usedNs / UNIT_NS + units, Number(UNITS) - 1));
    if (resources.casBig(group, ParamWide.ACCOUNT, account, empty + total)) {
      return leftNs >= 0 && leftNs < units * UNIT_NS;
    }
  }
}

/** When its members may run again; null if they may now. */
export function closedUntil(group: number): bigint | null {
  const { leftNs, start, period, now } = windowOf(group);
  return now < start ? start : leftNs < 0 ? start + period : null;
}

/** What is left of the budget in this period; Infinity if there is no limit, or if it has been passed. */
export function budgetLeftNs(group: number): number {
  const { leftNs } = windowOf(group);
  return leftNs < 0 ? Infinity : leftNs;
}

/** The group's last deadline that has passed, if any, and its next. */
export function groupDeadlines(group: number, inclusive: boolean): { last: bigint | null; next: bigint } {
  const { start, period, now } = windowOf(group);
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
