/** Runs buffer rounds and pool rounds, and audits each. */
import { RTEventBuffer } from '../../buffer/index.ts';
import type { Codec } from '../../codec/index.ts';
import { ownTestingImage } from '../../loader/index.ts';
import { callTestingExport } from '../../modules/index.ts';
import { Pool } from '../../pool/index.ts';
import { Lock } from '../../sync/index.ts';
import { audit, type Deaths } from './audit.ts';
import { History } from './history.ts';
import { ITEM_KINDS } from './items.ts';
import { type Plan, streamsOf } from './plan.ts';
import { auditPool } from './pool-audit.ts';
import { PoolHistory } from './pool-history.ts';
import type { PoolPlan } from './pool-plan.ts';
import { hash } from './random.ts';
import { Round, startInjector, STUCK_TIMEOUT_MS, type Workload } from './round.ts';
import { addTo, type Tally } from './tally.ts';
import { StressWorkerPool } from './worker-pool.ts';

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

/** The harness never calls a buffer's methods, so a broken buffer cannot hang it. */
function bufferWorkload(
  plan: Plan,
  buffers: readonly RTEventBuffer[],
  history: History,
  deaths: Deaths,
): Workload {
  return {
    history,
    stall: 'no item had moved',
    requestFor: (participant) => ({ plan, participant, buffers, history: history.words }),
    callsOf(participant) {
      const { posts, fetches } = plan.participants[participant];
      const uses = (end: 'from' | 'to'): boolean =>
        plan.links.some((link) => link[end].includes(participant));
      return [...(uses('to') ? fetches : []), ...(uses('from') ? posts : [])];
    },
    onDeath(participant) {
      const fetch = history.takeCrashedFetch(participant);
      if (fetch !== null) deaths.fetches.push(fetch);
      streamsOf(plan).forEach((each, stream) => {
        const post = each.participant === participant ? history.takeCrashedPost(stream) : null;
        if (post !== null) deaths.posts.push(post);
      });
    },
  };
}

/** Rounds must not overlap. */
export class Harness {
  readonly #workers = new StressWorkerPool();
  readonly #history = new History();
  #poolHistory = new PoolHistory();

  /** `buffers` has a buffer for each of the plan's links. */
  async runRound(
    plan: Plan,
    buffers = openBuffers(plan),
    stuckTimeoutMs = STUCK_TIMEOUT_MS,
  ): Promise<RoundResult> {
    const history = this.#history;
    const deaths: Deaths = { posts: [], fetches: [] };
    history.clear();
    const workload = bufferWorkload(plan, buffers, history, deaths);
    await this.#workers.reserve(plan.participants.length);
    const { faults, stuckReasons } = await new Round(plan, workload, this.#workers).run(stuckTimeoutMs);
    const found = audit(plan, history, deaths, stuckReasons.length > 0);
    return { tally: { ...found, faults, stuck: stuckReasons.length }, stuckReasons };
  }

  /** Closes `pool`, which must be new and have the plan's options. */
  async runPoolRound(
    plan: PoolPlan,
    pool = new Pool({ ...plan.options, name: 'stress' }),
    stuckTimeoutMs = STUCK_TIMEOUT_MS,
  ): Promise<RoundResult> {
    const history = this.#poolHistory;
    const setup = { plan, history: history.words };
    // The workers have an injector of their own, since the audit needs the number of their kills.
    const injector = startInjector({ ...plan, seed: hash(plan.seed), faults: plan.workerFaults });
    const workload: Workload = {
      history,
      stall: 'no call had been settled',
      requestFor: (participant) => ({ ...setup, participant, pool }),
      callsOf: (participant) => plan.participants[participant].forms,
      async setUp() {
        await pool.broadcast(callTestingExport, [ownTestingImage(), 'enterPoolRound', setup]);
        injector.add(pool);
      },
      onFaultsStopped: () => void injector.stop(),
      tearDown: () => pool.close(),
    };
    history.clear();
    await this.#workers.reserve(plan.participants.length);
    const { faults, stuckReasons } = await new Round(plan, workload, this.#workers).run(stuckTimeoutMs);
    const workerFaults = await injector.stop();
    addTo(faults, workerFaults);
    let facts = null;
    if (stuckReasons.length === 0) {
      const { completed, failed, replaced } = pool.stats();
      facts = { kills: workerFaults.kill, settled: completed + failed - plan.options.workers, replaced }; // Less the broadcast.
    } else {
      pool.close({ timeout: 0 }).catch(() => {}); // The round has failed already, and the pool may be what is stuck.
      this.#poolHistory = new PoolHistory(); // The pool's workers may still write to the old history.
    }
    return {
      tally: { ...auditPool(plan, history, facts), faults, stuck: stuckReasons.length },
      stuckReasons,
    };
  }

  close(): Promise<void> {
    return this.#workers.terminateAll();
  }
}
