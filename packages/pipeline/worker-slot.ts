/**
 * A worker slot: the state of one worker's position in a stage, shared by the worker and the caller. It outlives a
 * worker that is replaced. The layout is `WorkerSlotWord`.
 *
 * WSLOT-1  The worker and the caller race to increment DEADLINE_TICKET from an odd value. If the caller wins, the
 *            worker is evicted: it is in user code, and never touches the pipeline again. So a replacement can use the
 *            slot before the evicted worker has exited.
 */
import { nowMs } from '../base/index.ts';
import { allocateWords, cas, load, store, type Words } from '../memory/index.ts';
import { Gauge, WorkerSlotWord } from './layout.ts';

export class WorkerSlot {
  readonly words: Words;
  readonly gauges: Float64Array;

  constructor(words = allocateWords(WorkerSlotWord.SIZE)) {
    this.words = words;
    this.gauges = new Float64Array(words.buffer, WorkerSlotWord.GAUGES * 4, Gauge.SIZE);
  }

  /** Called by the worker. Returns the ticket to pass to `disarmDeadline`. */
  armDeadline(deadlineMs: number): number {
    const ticket = load(this.words, WorkerSlotWord.DEADLINE_TICKET) | 1;
    this.gauges[Gauge.DEADLINE_MS] = deadlineMs;
    store(this.words, WorkerSlotWord.DEADLINE_TICKET, ticket);
    return ticket;
  }

  /** Returns false if the other thread won the race (WSLOT-1). */
  disarmDeadline(ticket: number): boolean {
    return cas(this.words, WorkerSlotWord.DEADLINE_TICKET, ticket, (ticket + 1) | 0);
  }

  /**
   * Called by the caller. If the deadline has passed, evicts the worker and returns 0. Otherwise returns the
   * milliseconds left, or Infinity if no deadline is armed.
   */
  enforceDeadline(): number {
    const ticket = load(this.words, WorkerSlotWord.DEADLINE_TICKET);
    if ((ticket & 1) === 0) return Infinity;
    const remainingMs = this.gauges[Gauge.DEADLINE_MS] - nowMs();
    if (remainingMs > 0) return remainingMs;
    return this.disarmDeadline(ticket) ? 0 : this.enforceDeadline();
  }

  /** Called by the caller, once the worker is dead or evicted. */
  clearWorker(): void {
    this.disarmDeadline(load(this.words, WorkerSlotWord.DEADLINE_TICKET) | 1);
    this.markIdle();
  }

  /** The position in the source of the input being worked on. */
  sourceIndex(): number | undefined {
    return this.gauges[Gauge.INDEX] === 0 ? undefined : this.gauges[Gauge.INDEX] - 1;
  }

  markBusy(): void {
    this.gauges[Gauge.BUSY_SINCE_MS] = nowMs();
  }

  markIdle(): void {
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
