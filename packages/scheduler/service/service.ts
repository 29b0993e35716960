/**
 * What a supervisor does for timers and handlers. A process can have several supervisors, and has one scheduler worker,
 * so one service is in charge: the main thread's, if it has one. All state is in shared memory, so another can take over.
 */
import { setTimeout } from 'node:timers';
import { after, nowMs, TimeoutError } from '../../base/index.ts';
import {
  cas,
  isAlive,
  load,
  PENDING,
  type Pending,
  rouse,
  selfId,
  store,
  type Wait,
  waitFor,
} from '../../memory/index.ts';
import type { Quarters, Service } from '../../threads/index.ts';
import { KitStore } from '../lanes/descriptor-store.ts';
import { rouseService } from '../state/dirty-set.ts';
import { Board } from '../state/global-layout.ts';
import { KitWord } from '../state/layout.ts';
import { board, news, settings } from '../state/memory.ts';
import type { Parcel } from '../state/own-descriptors.ts';
import { announceUpset } from '../state/service-status.ts';
import { findActivity } from '../timers/activity.ts';
import { Crew } from './worker-manager.ts';

/** Forgetting freed kits takes a pass over all of them, so it is done for many at once. */
const FORGET_AFTER_MS = 1000;

/** How long a worker's service delays its end for the main thread's to get its kits. */
const BEQUEST_MS = 2000;

async function waitUntil(wait: Wait<true>, deadlineMs: number): Promise<void> {
  try {
    await waitFor(wait, { timeout: deadlineMs - nowMs() }, 'Stopping a service');
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
  }
}

async function handlersIdle(deadlineMs: number): Promise<void> {
  for (let activity; nowMs() < deadlineMs && (activity = findActivity(true)) !== 'idle';) {
    if (activity === 'unsure') await new Promise<void>((resolve) => after(1, resolve));
    else await waitUntil(activity, deadlineMs);
  }
}

class DispatchService implements Service {
  readonly #quarters: Quarters;
  readonly #kits: KitStore;
  #crew: Crew | null = null;
  /** A crew that has handed over, and may have jobs to finish. */
  #formerCrew: Crew | null = null;
  #kitsFreed = load(board, Board.KITS_FREED);
  #forgetting = false;
  #stopping = false;

  constructor(quarters: Quarters) {
    this.#quarters = quarters;
    this.#kits = new KitStore(quarters.ofMainThread, (parcel) =>
      (this.#crew ?? this.#formerCrew)?.accept(parcel),
    );
    if (quarters.ofMainThread) {
      store(board, Board.MAIN_JOINED, 1);
      store(board, Board.MAIN_SERVICE, selfId());
      rouseService();
    }
    const attempt = (): Pending => (this.#review(), PENDING);
    void waitFor({ attempt, sets: [], inTurn: false }, undefined, 'Serving handlers');
  }

  #review(): void {
    const { ofMainThread } = this.#quarters;
    const leader = load(board, Board.LEADER);
    const mayLead = !this.#stopping && (ofMainThread || load(board, Board.MAIN_JOINED) === 0);
    if (mayLead && (leader === 0 || !isAlive(leader)) && cas(board, Board.LEADER, leader, selfId())) {
      this.#crew = new Crew(this.#quarters, this.#kits, leader !== 0);
    }
    if (this.#crew !== null && !ofMainThread && load(board, Board.MAIN_SERVICE) !== 0)
      void this.#handOver(this.#crew);
    this.#crew?.review();
    if (this.#formerCrew?.hasLanes() === false && cas(board, Board.FORMER_LEADER, selfId(), 0))
      announceUpset();
    if (!this.#forgetting && this.#kitsFreed !== load(board, Board.KITS_FREED)) this.#forgetSoon();
  }

  async #handOver(crew: Crew): Promise<void> {
    [this.#formerCrew, this.#crew] = [crew, null];
    store(board, Board.FORMER_LEADER, selfId());
    await crew.resign();
    cas(board, Board.LEADER, selfId(), 0);
    rouse(load(board, Board.MAIN_SERVICE));
    announceUpset();
  }

  #forgetSoon(): void {
    this.#forgetting = true;
    setTimeout(() => {
      this.#forgetting = false;
      this.#kitsFreed = load(board, Board.KITS_FREED);
      this.#kits.parcels.prune();
      this.#crew?.prune();
    }, FORGET_AFTER_MS);
  }

  deposit(kits: readonly unknown[]): void {
    this.#kits.deposit(kits as Parcel[]);
  }

  interrupt(): void {
    this.#crew?.interrupt();
  }

  async stop(timeoutMs: number): Promise<void> {
    this.#stopping = true;
    if (this.#crew !== null) await handlersIdle(nowMs() + timeoutMs);
    if (!this.#quarters.ofMainThread) await this.#bequeath();
    await Promise.all([this.#crew?.stop(), this.#formerCrew?.stop()]);
  }

  /** Gives the main thread's service time to get the kits, and dismissed lanes time to finish their jobs. */
  async #bequeath(): Promise<void> {
    const isSafe = ({ index }: Parcel): boolean =>
      settings.load(index, KitWord.KEEPER) === load(board, Board.MAIN_SERVICE);
    const attempt = (): true | Pending =>
      load(board, Board.MAIN_JOINED) === 0 ||
      (this.#kits.parcels.values().every(isSafe) && !this.#formerCrew?.hasLanes()) ||
      PENDING;
    await waitUntil({ attempt, sets: [news], inTurn: false }, nowMs() + BEQUEST_MS);
  }
}

export function openService(quarters: Quarters): Service {
  return new DispatchService(quarters);
}
