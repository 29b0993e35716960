/**
 * How a lane waits for work. A handler may have left something on the event loop, so a lane lets the loop turn first and
 * blocks only if nothing shows there. Not everything shows, so the block is still limited.
 */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { IdleStrategy, PENDING, spinner, type Wait } from '../../memory/index.ts';
import type { Job } from '../jobs/job.ts';
import { LaneTimers } from '../timers/lane-timers.ts';
import { hasLocalHandlers } from './local-run-queue.ts';

const MAX_BLOCK_MS = 20;
const JOBS_PER_READING = 16;

export class LaneIdleStrategy extends IdleStrategy {
  /** What is on the event loop of a lane that has run nothing. */
  #baseline = Infinity;
  readonly #tender = new LaneTimers();

  constructor() {
    super(MAX_BLOCK_MS, JOBS_PER_READING);
  }

  /** Resolves with whether the event loop seems to have nothing left to do. */
  async turn(): Promise<boolean> {
    await setImmediate();
    const resources = process.getActiveResourcesInfo().length;
    this.#baseline = Math.min(this.#baseline, resources);
    return resources === this.#baseline && !hasLocalHandlers();
  }

  /** To be called once for each job: whether a turn should follow it. */
  isTurnDue({ index }: Job): boolean {
    this.#tender.note(index);
    return this.overdueTurn() !== null;
  }

  /** Returns whether there may be work. */
  spin(wait: Wait<true>): boolean {
    return wait.attempt() !== PENDING || spinner.spin(wait, performance.now(), Infinity, 0) !== PENDING;
  }

  override block(wait: Wait<true>): boolean {
    return this.#tender.block(wait) || super.block(wait);
  }
}
