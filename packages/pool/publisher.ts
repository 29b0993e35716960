/**
 * Copies a pool's snapshot to the pool info, from the supervisor. A thread that was never given the pool cannot reach the pool's
 * memory, and calls must not pay for dumps, so this samples.
 *
 * PUBLISH-1  It takes no lock, and so goes on while the pool is stuck.
 * PUBLISH-2  It stops sampling while the pool is idle. It sets PUBLISHER_ASLEEP before its last look at the pool, and a caller
 *            reads that word after submitting. So either the look finds the call, or the caller sends a notice.
 */
import { after } from '../base/index.ts';
import { load, PENDING, PoolInfo, store, tryAgain, type Wait, waitFor } from '../memory/index.ts';
import { PoolWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';
import { MAX_CALLS_LISTED, snapshotOf } from './snapshot.ts';

const SAMPLE_EVERY_MS = 100;
/** A pool that has a call now and then should not have to wake the supervisor for each. */
const IDLE_SAMPLES_BEFORE_SLEEP = 10;

export class Publisher {
  readonly #pool: PoolMemory;
  readonly #info = new PoolInfo();
  readonly #nextNotice: Wait<true>;
  #noticesSeen = 0;
  #departedSeen = 0;
  #idleSamples = 0;
  #cancelTimer: () => void;
  #isStopped = false;

  constructor(pool: PoolMemory) {
    this.#pool = pool;
    this.#nextNotice = {
      attempt: () =>
        this.#isStopped || load(pool.words, PoolWord.MANAGER_NOTICES) !== this.#noticesSeen || PENDING,
      sets: [pool.managerWaiters],
      exclusive: false,
    };
    this.#cancelTimer = after(0, () => this.#sample());
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancelTimer();
    this.#info.unpublish();
    tryAgain(this.#nextNotice);
  }

  #sample(): void {
    if (this.#isStopped) return;
    const { words } = this.#pool;
    const maySleep = this.#idleSamples >= IDLE_SAMPLES_BEFORE_SLEEP;
    this.#noticesSeen = load(words, PoolWord.MANAGER_NOTICES);
    if (maySleep) store(words, PoolWord.PUBLISHER_ASLEEP, 1); // PUBLISH-2
    const hasCalls = this.#publish();
    // A call that moves from the queue to a worker during the snapshot may be seen in neither place.
    const departed = load(words, PoolWord.DEPARTED);
    const isIdle = !hasCalls && departed === this.#departedSeen;
    this.#departedSeen = departed;
    this.#idleSamples = isIdle ? this.#idleSamples + 1 : 0;
    if (maySleep && isIdle) return void this.#sleep();
    if (words[PoolWord.PUBLISHER_ASLEEP] !== 0) store(words, PoolWord.PUBLISHER_ASLEEP, 0);
    this.#cancelTimer = after(SAMPLE_EVERY_MS, () => this.#sample());
  }

  async #sleep(): Promise<void> {
    await waitFor(this.#nextNotice, undefined, 'Watching an idle pool');
    this.#idleSamples = 0;
    this.#sample();
  }

  /** Lists fewer calls until the text fits. Returns whether the pool has any call. */
  #publish(): boolean {
    for (let maxListed = MAX_CALLS_LISTED; ; maxListed >>= 1) {
      const snapshot = snapshotOf(this.#pool, maxListed); // PUBLISH-1
      if (snapshot === null) return (this.#info.unpublish(), false);
      if (this.#info.publish(JSON.stringify(snapshot))) return snapshot.busy + snapshot.queued > 0;
    }
  }
}
