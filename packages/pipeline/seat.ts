/**
 * The state of one worker's place in a stage, as both the worker and the caller see it. The layout is `SeatWord`.
 *
 * REPLICA-1  The worker and the caller race to move RUN on from an odd value. If the caller wins, the worker is in user
 *            code, and touches the pipeline no more. So its seat can be filled again before it has exited.
 */
import { nowMs } from '../base/index.ts';
import { allocateWords, cas, load, store, type Words } from '../memory/index.ts';
import { Gauge, SeatWord } from './layout.ts';

export class Seat {
  readonly words: Words;
  readonly gauges: Float64Array;

  constructor(words = allocateWords(SeatWord.SIZE)) {
    this.words = words;
    this.gauges = new Float64Array(words.buffer, SeatWord.GAUGES * 4, Gauge.SIZE);
  }

  /** For the worker. Returns the ticket for `stopClock`. */
  startClock(deadlineMs: number): number {
    const ticket = load(this.words, SeatWord.RUN) | 1;
    this.gauges[Gauge.DEADLINE_MS] = deadlineMs;
    store(this.words, SeatWord.RUN, ticket);
    return ticket;
  }

  /** Returns false if the other side got there first (REPLICA-1). */
  stopClock(ticket: number): boolean {
    return cas(this.words, SeatWord.RUN, ticket, (ticket + 1) | 0);
  }

  /** For the caller: disowns the worker if its time is up, and returns 0. Otherwise returns the time left. */
  enforceDeadline(): number {
    const ticket = load(this.words, SeatWord.RUN);
    if ((ticket & 1) === 0) return Infinity;
    const leftMs = this.gauges[Gauge.DEADLINE_MS] - nowMs();
    if (leftMs > 0) return leftMs;
    return this.stopClock(ticket) ? 0 : this.enforceDeadline();
  }

  /** For the caller, once the worker is dead or disowned. */
  vacate(): void {
    this.stopClock(load(this.words, SeatWord.RUN) | 1);
    this.rest();
  }

  /** The position in the source of the input being worked on. */
  index(): number | undefined {
    return this.gauges[Gauge.INDEX] === 0 ? undefined : this.gauges[Gauge.INDEX] - 1;
  }

  work(): void {
    this.gauges[Gauge.BUSY_SINCE_MS] = nowMs();
  }

  rest(): void {
    const busyMs = this.busyMs();
    this.gauges[Gauge.BUSY_SINCE_MS] = 0;
    this.gauges[Gauge.BUSY_MS] = busyMs;
  }

  busyMs(): number {
    const busyMs = this.gauges[Gauge.BUSY_MS];
    const sinceMs = this.gauges[Gauge.BUSY_SINCE_MS];
    return sinceMs === 0 ? busyMs : busyMs + Math.max(nowMs() - sinceMs, 0);
  }
}
