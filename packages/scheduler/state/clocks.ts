/** Reading clocks by id: the real-time clock, the CPU clock, or the index of a manual clock's record. */
import { EPOCH_NS, nowNs, nowStamp, REALTIME } from '../../base/index.ts';
import { ClockWide } from './layout.ts';
import { resources } from './memory.ts';

export const CPU_CLOCK = -1;

/** In place of a manual clock's id: every manual clock. */
export const SEVERAL_CLOCKS = -2;

/** The latest time that a 64-bit word can hold. It is in the year 2262. */
export const MAX_TIME = 2n ** 63n - 1n;

export function isManual(clock: number): boolean {
  return clock > 0;
}

export function timeOn(clock: number): bigint {
  if (clock === REALTIME) return nowNs();
  if (isManual(clock)) return resources.loadBig(clock, ClockWide.NOW);
  const { user, system } = process.cpuUsage();
  return BigInt(user + system) * 1000n;
}

function baseOf(clock: number): bigint {
  return clock === REALTIME ? EPOCH_NS : isManual(clock) ? resources.loadBig(clock, ClockWide.BASE) : 0n;
}

export function toStamp(clock: number, time: bigint): number {
  return Number(time - baseOf(clock));
}

export function toTime(clock: number, stamp: number): bigint {
  return BigInt(Math.ceil(stamp)) + baseOf(clock);
}

export function stampOn(clock: number): number {
  return clock === REALTIME ? nowStamp() : toStamp(clock, timeOn(clock));
}

export function later(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}

/** Clamps a time to MAX_TIME. A time too late for a 64-bit word is as good as never. */
export function storable(time: bigint): bigint {
  return time > MAX_TIME ? MAX_TIME : time;
}

/** The first of `phase`, `phase + period`, … that is not before `floor`. */
export function inPhase(phase: bigint, period: bigint, floor: bigint): bigint {
  return phase >= floor ? phase : phase + ((floor - phase + period - 1n) / period) * period;
}

/** An absolute time or a delay, in one word so that it changes atomically. A delay d is encoded as -1 - d. */
export type TimeOrDelay = bigint;

export function afterDelay(delay: bigint): TimeOrDelay {
  return -1n - delay;
}

export function resolveTime(when: TimeOrDelay, from: bigint): bigint {
  return when >= 0n ? when : storable(from - 1n - when);
}

/** A time on a clock. A null time means "never". */
export interface Moment {
  readonly clock: number;
  readonly time: bigint | null;
}
