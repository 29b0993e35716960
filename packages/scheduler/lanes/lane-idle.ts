/**
 * How a lane waits for work. A handler may have left timers or I/O on the event loop, so a lane first lets the loop
 * turn, and blocks only if Node reports no extra active resources. Node does not report everything, so a lane still
 * blocks for at most MAX_BLOCK_MS at a time.
 */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { IdleStrategy, PENDING, spinner, type Wait } from '../../memory/index.ts';
import type { Job } from '../jobs/job.ts';
import { LaneTimers } from '../timers/lane-timers.ts';
import { hasLocalHandlers } from './local-run-queue.ts';

const MAX_BLOCK_MS = 20;
const JOBS_PER_CLOCK_READING = 16;

export class LaneIdleStrategy extends IdleStrategy {
  /** The number of active resources on the event loop when no handler has left any. */
  #baseline = Infinity;
  readonly #timers = new LaneTimers();

  constructor() {
    super(MAX_BLOCK_MS, JOBS_PER_CLOCK_READING);
  }

  /** Lets the event loop turn once. Resolves with whether the loop seems to have nothing left to do. */
  async turn(): Promise<boolean> {
    await setImmediate();
    const resources = process.getActiveResourcesInfo().length;
    this.#baseline = Math.min(this.#baseline, resources);
    return resources === this.#baseline && !hasLocalHandlers();
  }

  /** To be called once for each job. Returns whether the event loop should get a turn after the job. */
  isTurnDue({ index }: Job): boolean {
    this.#timers.note(index);
    return this.overdueTurn() !== null;
  }

  /** Returns whether there may be work. */
  spin(wait: Wait<true>): boolean {
    return wait.attempt() !== PENDING || spinner.spin(wait, performance.now(), Infinity, 0) !== PENDING;
  }

  override block(wait: Wait<true>): boolean {
    return this.#timers.block(wait) || super.block(wait);
  }
}
