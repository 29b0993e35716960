/**
 * How a lane waits. Blocking wakes it soonest, but stops its event loop, where a handler may have left something. So it
 * lets the loop turn first, and blocks only if nothing shows there, and only for a while, since not everything shows.
 */
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { TimeoutError } from '../../base/index.ts';
import { block, PENDING, spinner, type Wait, waitFor } from '../../memory/index.ts';
import type { Job } from '../jobs/job.ts';
import { Tender } from '../timers/lane-timers.ts';
import { hasLocalHandlers } from './local-run-queue.ts';

/** How long a lane that always has work may keep its event loop waiting. The clock is read every so many jobs. */
const LONGEST_TURN_MS = 4;
const JOBS_BETWEEN_READINGS = 16;
const LONGEST_BLOCK_MS = 20;
const UNINTERRUPTIBLE = { interruptible: false };

export class Idling {
  /** What is on the event loop of a lane that has run nothing. */
  #baseline = Infinity;
  #turnedAtMs = 0;
  #jobs = 0;
  readonly #tender = new Tender();

  /** Resolves with whether the event loop seems to have nothing left to do. */
  async turn(): Promise<boolean> {
    await setImmediate();
    this.#turnedAtMs = performance.now();
    const resources = process.getActiveResourcesInfo().length;
    this.#baseline = Math.min(this.#baseline, resources);
    return resources === this.#baseline && !hasLocalHandlers();
  }

  /** To be called once for each job: whether a turn should follow it. */
  isTurnDue({ index }: Job): boolean {
    this.#tender.note(index);
    return (
      ++this.#jobs % JOBS_BETWEEN_READINGS === 0 && performance.now() - this.#turnedAtMs > LONGEST_TURN_MS
    );
  }

  /** This and the next two return whether there may be work. */
  spin(wait: Wait<true>): boolean {
    return wait.attempt() !== PENDING || spinner.spin(wait, performance.now(), Infinity, 0) !== PENDING;
  }

  block(wait: Wait<true>): boolean {
    return this.#tender.block(wait) || block(wait, LONGEST_BLOCK_MS, UNINTERRUPTIBLE) !== PENDING;
  }

  async listen(wait: Wait<true>, timeout = Infinity): Promise<boolean> {
    try {
      return await waitFor(wait, { timeout }, 'Waiting for work');
    } catch (error) {
      if (error instanceof TimeoutError) return false;
      throw error;
    }
  }
}
