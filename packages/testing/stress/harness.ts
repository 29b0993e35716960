/** Runs rounds: gives each participant a worker, injects faults, replaces killed workers, and watches for progress. */
import { after } from '../../base/index.ts';
import { RTEventBuffer } from '../../buffer/index.ts';
import type { Codec } from '../../codec/index.ts';
import { Lock } from '../../sync/index.ts';
import { audit, type Deaths } from './audit.ts';
import { StressWorkerPool, type StressWorker, KILLED } from './worker-pool.ts';
import { type FaultInjector, injectFaults } from './injector.ts';
import { ITEM_KINDS } from './items.ts';
import { History, Phase } from './history.ts';
import { type Plan, streamsOf } from './plan.ts';
import type { Tally } from './tally.ts';

/** A round in which no item moves for this long is stuck. */
export const STUCK_TIMEOUT_MS = 10_000;

/** The watchdog counts its own ticks, so a process that was suspended is not taken to be stuck. */
const WATCHDOG_TICKS = 100;

/** Each kill costs the start of a new thread, so much more frequent kills would leave little time to move items. */
const KILL_INTERVAL_MS = 150;

export interface RoundResult {
  readonly tally: Tally;
  /** For each stuck thread, a sentence that says why it is stuck. */
  readonly stuckReasons: readonly string[];
}

/**
 * V8 does not count the growth of shared memory, so it would be slow to collect old buffers. Each buffer therefore has
 * an ordinary allocation, which V8 does count. Nothing reads or writes that allocation.
 */
const gcPressure = new WeakMap<RTEventBuffer, Buffer>();

export function openBuffers({ links }: Plan): RTEventBuffer[] {
  const locks = new Map(links.map(({ lock }) => [lock, lock === null ? null : new Lock()]));
  return links.map(({ maxSize, topology, maxBytes, item, lock }) => {
    const codec = ITEM_KINDS[item].codec as Codec<unknown> | undefined;
    const buffer = new RTEventBuffer(maxSize, { topology, maxBytes, codec, lock: locks.get(lock) });
    gcPressure.set(buffer, Buffer.allocUnsafeSlow(2 * maxBytes));
    return buffer;
  });
}

/** One round. This class never calls a buffer's methods, so a broken buffer cannot hang it. */
class Round {
  readonly #plan: Plan;
  readonly #buffers: readonly RTEventBuffer[];
  readonly #workers: StressWorkerPool;
  readonly #history: History;
  readonly #injector: FaultInjector;
  readonly #deaths: Deaths = { posts: [], fetches: [] };
  /** The workers that have not finished, by participant. */
  readonly #busy = new Map<number, StressWorker>();
  /** The round is abandoned as soon as this list has an entry. */
  readonly #stuckReasons: string[] = [];

  constructor(plan: Plan, buffers: readonly RTEventBuffer[], workers: StressWorkerPool, history: History) {
    [this.#plan, this.#buffers, this.#workers, this.#history] = [plan, buffers, workers, history];
    history.clear();
    const { faults, seed } = plan;
    this.#injector = injectFaults([], { faults, seed, interval: 1, killInterval: KILL_INTERVAL_MS });
  }

  async run(stuckTimeoutMs: number): Promise<RoundResult> {
    const [plan, history] = [this.#plan, this.#history];
    let cancel = after(plan.injectingMs, () => {
      void this.#injector.stop();
      history.phase = Phase.FAULT_FREE;
      cancel = after(plan.faultFreeMs, () => (history.phase = Phase.DRAIN));
    });
    const watchdog = this.#startWatchdog(stuckTimeoutMs);
    try {
      await Promise.all(plan.participants.map((_, participant) => this.#runParticipant(participant)));
    } finally {
      cancel();
      clearInterval(watchdog);
    }
    const faults = await this.#injector.stop();
    const stuckReasons = this.#stuckReasons;
    return {
      tally: {
        ...audit(plan, history, this.#deaths, stuckReasons.length > 0),
        faults,
        stuck: stuckReasons.length,
      },
      stuckReasons,
    };
  }

  /** Resolves when the participant has finished, however many threads that takes, or when the round is abandoned. */
  async #runParticipant(participant: number): Promise<void> {
    const [plan, history] = [this.#plan, this.#history];
    while (this.#stuckReasons.length === 0) {
      const worker = this.#workers.take(plan.faults.includes('kill') ? 1 : 0);
      this.#busy.set(participant, worker);
      let reply = await worker.reply;
      if (reply === null) {
        if (history.phase === Phase.INJECTING) this.#injector.add(worker.thread);
        reply = await worker.send({ plan, participant, buffers: this.#buffers, history: history.words });
      }
      this.#busy.delete(participant);
      // If the round has just been abandoned, this worker is being terminated and must not return to the pool.
      if (reply === null)
        return this.#stuckReasons.length === 0 ? this.#workers.giveBack(worker) : worker.thread.terminate();
      if (reply !== KILLED) {
        this.#abandon([`Thread ${participant} failed: ${reply}`]);
        await worker.thread.terminate();
      }
      this.#recordDeath(participant);
    }
  }

  #recordDeath(participant: number): void {
    const fetch = this.#history.takeCrashedFetch(participant);
    if (fetch !== null) this.#deaths.fetches.push(fetch);
    streamsOf(this.#plan).forEach((each, stream) => {
      const post = each.participant === participant ? this.#history.takeCrashedPost(stream) : null;
      if (post !== null) this.#deaths.posts.push(post);
    });
  }

  #startWatchdog(stuckTimeoutMs: number): NodeJS.Timeout {
    let [progress, idleTicks] = [0, 0];
    return setInterval(() => {
      const now = this.#history.progress();
      [progress, idleTicks] = [now, now === progress ? idleTicks + 1 : 0];
      if (idleTicks !== WATCHDOG_TICKS) return;
      const describe = ([participant, { thread }]: [number, StressWorker]): string => {
        const { posts, fetches } = this.#plan.participants[participant];
        const uses = (end: 'from' | 'to'): boolean =>
          this.#plan.links.some((link) => link[end].includes(participant));
        const calls = [...(uses('to') ? fetches : []), ...(uses('from') ? posts : [])].join(', ');
        return `Thread ${participant} (${calls}) was ${thread.getState()}, and no item had moved for ${stuckTimeoutMs / 1000} s.`;
      };
      this.#abandon([...this.#busy].map(describe));
    }, stuckTimeoutMs / WATCHDOG_TICKS);
  }

  #abandon(stuckReasons: string[]): void {
    this.#stuckReasons.push(...stuckReasons);
    for (const { thread } of this.#busy.values()) void thread.terminate();
  }
}

export class Harness {
  readonly #workers = new StressWorkerPool();
  readonly #history = new History();

  /** Runs one round. Calls must not overlap. `buffers` has a buffer for each of the plan's links. */
  async runRound(
    plan: Plan,
    buffers = openBuffers(plan),
    stuckTimeoutMs = STUCK_TIMEOUT_MS,
  ): Promise<RoundResult> {
    await this.#workers.reserve(plan.participants.length);
    return new Round(plan, buffers, this.#workers, this.#history).run(stuckTimeoutMs);
  }

  close(): Promise<void> {
    return this.#workers.terminateAll();
  }
}
