/** Runs rounds: it fills the seats, injects the faults, replaces the dead, and watches for progress. */
import { after } from '../../base/index.ts';
import { RTEventBuffer } from '../../buffer/index.ts';
import type { Codec } from '../../codec/index.ts';
import { Lock } from '../../sync/index.ts';
import { audit, type Deaths } from './audit.ts';
import { Crew, type Hand, KILLED } from './crew.ts';
import { type FaultInjector, injectFaults } from './injector.ts';
import { ITEM_KINDS } from './items.ts';
import { Ledger, Phase } from './ledger.ts';
import { type Plan, streamsOf } from './plan.ts';
import type { Tally } from './tally.ts';

/** A round in which no item moves for this long is stuck. */
export const PATIENCE_MS = 10_000;

/** The watchdog counts its own ticks, so a process that was suspended is not taken to be stuck. */
const TICKS = 100;

/** Each kill costs a thread's start, so many more would leave little time for items. */
const KILL_INTERVAL_MS = 150;

export interface RoundResult {
  readonly tally: Tally;
  /** Why each stuck thread is. */
  readonly notes: readonly string[];
}

/** V8 does not count shared memory that has grown, and would be in no hurry to collect old buffers. This is never touched. */
const ballast = new WeakMap<RTEventBuffer, Buffer>();

export function openBuffers({ links }: Plan): RTEventBuffer[] {
  const locks = new Map(links.map(({ lock }) => [lock, lock === null ? null : new Lock()]));
  return links.map(({ maxSize, topology, maxBytes, item, lock }) => {
    const codec = ITEM_KINDS[item].codec as Codec<unknown> | undefined;
    const buffer = new RTEventBuffer(maxSize, { topology, maxBytes, codec, lock: locks.get(lock) });
    ballast.set(buffer, Buffer.allocUnsafeSlow(2 * maxBytes));
    return buffer;
  });
}

/** It never calls a buffer itself, so a broken one cannot hang it. */
class Round {
  readonly #plan: Plan;
  readonly #buffers: readonly RTEventBuffer[];
  readonly #crew: Crew;
  readonly #ledger: Ledger;
  readonly #injector: FaultInjector;
  readonly #deaths: Deaths = { posts: [], fetches: [] };
  /** By seat, the hands that have not finished. */
  readonly #busy = new Map<number, Hand>();
  /** The round is abandoned once it has any. */
  readonly #notes: string[] = [];

  constructor(plan: Plan, buffers: readonly RTEventBuffer[], crew: Crew, ledger: Ledger) {
    [this.#plan, this.#buffers, this.#crew, this.#ledger] = [plan, buffers, crew, ledger];
    ledger.clear();
    const { faults, seed } = plan;
    this.#injector = injectFaults([], { faults, seed, interval: 1, killInterval: KILL_INTERVAL_MS });
  }

  async run(patienceMs: number): Promise<RoundResult> {
    const [plan, ledger] = [this.#plan, this.#ledger];
    let cancel = after(plan.stormMs, () => {
      void this.#injector.stop();
      ledger.phase = Phase.CALM;
      cancel = after(plan.calmMs, () => (ledger.phase = Phase.DRAIN));
    });
    const watchdog = this.#watch(patienceMs);
    try {
      await Promise.all(plan.seats.map((_, seat) => this.#fill(seat)));
    } finally {
      cancel();
      clearInterval(watchdog);
    }
    const faults = await this.#injector.stop();
    const notes = this.#notes;
    return {
      tally: { ...audit(plan, ledger, this.#deaths, notes.length > 0), faults, stuck: notes.length },
      notes,
    };
  }

  /** Resolves when the seat's work is done, by however many threads, or the round is abandoned. */
  async #fill(seat: number): Promise<void> {
    const [plan, ledger] = [this.#plan, this.#ledger];
    while (this.#notes.length === 0) {
      const hand = this.#crew.take(plan.faults.includes('kill') ? 1 : 0);
      this.#busy.set(seat, hand);
      let answer = await hand.answer;
      if (answer === null) {
        if (ledger.phase === Phase.STORM) this.#injector.add(hand.thread);
        answer = await hand.send({ plan, seat, buffers: this.#buffers, ledger: ledger.words });
      }
      this.#busy.delete(seat);
      // A hand that the watchdog has just given up on is about to die.
      if (answer === null)
        return this.#notes.length === 0 ? this.#crew.giveBack(hand) : hand.thread.terminate();
      if (answer !== KILLED) {
        this.#abandon([`Thread ${seat} failed: ${answer}`]);
        await hand.thread.terminate();
      }
      this.#noteDeath(seat);
    }
  }

  #noteDeath(seat: number): void {
    const fetch = this.#ledger.cutFetch(seat);
    if (fetch !== null) this.#deaths.fetches.push(fetch);
    streamsOf(this.#plan).forEach((each, stream) => {
      const post = each.seat === seat ? this.#ledger.cutPost(stream) : null;
      if (post !== null) this.#deaths.posts.push(post);
    });
  }

  #watch(patienceMs: number): NodeJS.Timeout {
    let [progress, idleTicks] = [0, 0];
    return setInterval(() => {
      const now = this.#ledger.progress();
      [progress, idleTicks] = [now, now === progress ? idleTicks + 1 : 0];
      if (idleTicks !== TICKS) return;
      const describe = ([seat, { thread }]: [number, Hand]): string => {
        const { posts, fetches } = this.#plan.seats[seat];
        const uses = (end: 'from' | 'to'): boolean =>
          this.#plan.links.some((link) => link[end].includes(seat));
        const calls = [...(uses('to') ? fetches : []), ...(uses('from') ? posts : [])].join(', ');
        return `Thread ${seat} (${calls}) was ${thread.getState()}, and no item had moved for ${patienceMs / 1000} s.`;
      };
      this.#abandon([...this.#busy].map(describe));
    }, patienceMs / TICKS);
  }

  #abandon(notes: string[]): void {
    this.#notes.push(...notes);
    for (const { thread } of this.#busy.values()) void thread.terminate();
  }
}

export class Rig {
  readonly #crew = new Crew();
  readonly #ledger = new Ledger();

  /** One round at a time. There is a buffer for each of the plan's links. */
  async play(plan: Plan, buffers = openBuffers(plan), patienceMs = PATIENCE_MS): Promise<RoundResult> {
    await this.#crew.reserve(plan.seats.length);
    return new Round(plan, buffers, this.#crew, this.#ledger).run(patienceMs);
  }

  close(): Promise<void> {
    return this.#crew.dismiss();
  }
}
