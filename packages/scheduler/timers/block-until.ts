/**
 * Blocks until an exact time. The OS wakes a thread tens of microseconds late, so this wakes early by about that
 * *margin* and spins for the rest. Each thread adapts its own margin.
 */
import { nowNs, onExplorerReset } from '../../base/index.ts';
import { block, PENDING, type Pending, type Wait } from '../../memory/index.ts';

const MAX_MARGIN_MS = 0.2;
/**
 * The margin rises three steps after a late wake-up and falls one step after an early one, so 3 wake-ups in 4 are
 * early.
 */
const STEP_MS = 0.002;
/** The largest fraction of a wait that is spent spinning, which bounds the CPU time used. */
const MAX_SPIN_FRACTION = 1 / 6;

const INITIAL_MARGIN_MS = 0.06;

let marginMs = INITIAL_MARGIN_MS;
onExplorerReset(() => (marginMs = INITIAL_MARGIN_MS));

function msUntil(time: bigint): number {
  return Number(time - nowNs()) / 1e6;
}

/** Returns the result of `wait`, or PENDING once the real-time clock has reached `time`. It never times out early. */
export function blockUntil<T>(wait: Wait<T>, time: bigint | null, interruptible: boolean): T | Pending {
  const leftMs = time === null ? Infinity : msUntil(time);
  if (leftMs <= 0) return PENDING;
  const earlyMs = Math.min(marginMs, MAX_SPIN_FRACTION * leftMs);
  let result = block(wait, leftMs - earlyMs, { interruptible, isSleep: true });
  if (result !== PENDING || time === null) return result;
  const stepMs = msUntil(time) < earlyMs - marginMs ? 3 * STEP_MS : -STEP_MS;
  marginMs = Math.min(Math.max(marginMs + stepMs, 0), MAX_MARGIN_MS);
  while (result === PENDING && nowNs() < time) result = wait.attempt();
  return result;
}
