/**
 * Blocking until an instant. The OS wakes a thread tens of microseconds late, so this wakes early by about that much and
 * spins for the rest. Each thread learns its own margin.
 */
import { nowNs, onExplorerReset } from '../../base/index.ts';
import { block, PENDING, type Pending, type Wait } from '../../memory/index.ts';

const MAX_MARGIN_MS = 0.2;
/** The margin rises three steps after a late wake-up and falls one after an early one, so three in four are early. */
const STEP_MS = 0.002;
/** Bounds the share of a core that the spinning takes. */
const LARGEST_SHARE = 1 / 6;

const FIRST_MARGIN_MS = 0.06;

let marginMs = FIRST_MARGIN_MS;
onExplorerReset(() => (marginMs = FIRST_MARGIN_MS));

function msUntil(time: bigint): number {
  return Number(time - nowNs()) / 1e6;
}

/** Returns PENDING when the real-time clock has reached `time`, and never before. */
export function blockUntil<T>(wait: Wait<T>, time: bigint | null, interruptible: boolean): T | Pending {
  const leftMs = time === null ? Infinity : msUntil(time);
  if (leftMs <= 0) return PENDING;
  const earlyMs = Math.min(marginMs, LARGEST_SHARE * leftMs);
  let result = block(wait, leftMs - earlyMs, { interruptible, isSleep: true });
  if (result !== PENDING || time === null) return result;
  const step = msUntil(time) < earlyMs - marginMs ? 3 * STEP_MS : -STEP_MS;
  marginMs = Math.min(Math.max(marginMs + step, 0), MAX_MARGIN_MS);
  while (result === PENDING && nowNs() < time) result = wait.attempt();
  return result;
}
