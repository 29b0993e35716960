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
  selfId,
  store,
  type Wait,
  waitFor,
  wakeThread,
} from '../../memory/index.ts';
import type { Service, SupervisorContext } from '../../threads/index.ts';
import { DescriptorStore } from '../lanes/descriptor-store.ts';
import { wakeService } from '../state/dirty-set.ts';
import { GlobalWord } from '../state/global-layout.ts';
import { DescriptorWord } from '../state/layout.ts';
import { globals, resources, statusChanged } from '../state/memory.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { announceDisruption } from '../state/service-status.ts';
import { findActivity } from '../timers/activity.ts';
import { WorkerManager } from './worker-manager.ts';

/** Forgetting freed descriptors takes a pass over all of them, so it is done for many at once. */
const FORGET_AFTER_MS = 1000;

/** How long a worker's service delays its end for the main thread's to get its descriptors. */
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
  readonly #quarters: SupervisorContext;
  readonly #descriptors: DescriptorStore;
  #crew: WorkerManager | null = null;
  /** A crew that has handed over, and may have jobs to finish. */
  #formerCrew: WorkerManager | null = null;
  #descriptorsFreed = load(globals, GlobalWord.DESCRIPTORS_FREED);
  #forgetting = false;
  #stopping = false;

  constructor(quarters: SupervisorContext) {
    this.#quarters = quarters;
    this.#descriptors = new DescriptorStore(quarters.ofMainThread, (parcel) =>
      (this.#crew ?? this.#formerCrew)?.accept(parcel),
    );
    if (quarters.ofMainThread) {
      store(globals, GlobalWord.MAIN_JOINED, 1);
      store(globals, GlobalWord.MAIN_SERVICE, selfId());
      wakeService();
    }
    const attempt = (): Pending => (this.#review(), PENDING);
    void waitFor({ attempt, sets: [], exclusive: false }, undefined, 'Serving handlers');
  }

  #review(): void {
    const { ofMainThread } = this.#quarters;
    const leader = load(globals, GlobalWord.LEADER);
    const mayLead = !this.#stopping && (ofMainThread || load(globals, GlobalWord.MAIN_JOINED) === 0);
    if (mayLead && (leader === 0 || !isAlive(leader)) && cas(globals, GlobalWord.LEADER, leader, selfId())) {
      this.#crew = new WorkerManager(this.#quarters, this.#descriptors, leader !== 0);
    }
    if (this.#crew !== null && !ofMainThread && load(globals, GlobalWord.MAIN_SERVICE) !== 0)
      void this.#handOver(this.#crew);
    this.#crew?.review();
    if (this.#formerCrew?.hasLanes() === false && cas(globals, GlobalWord.FORMER_LEADER, selfId(), 0))
      announceDisruption();
    if (!this.#forgetting && this.#descriptorsFreed !== load(globals, GlobalWord.DESCRIPTORS_FREED))
      this.#forgetSoon();
  }

  async #handOver(crew: WorkerManager): Promise<void> {
    [this.#formerCrew, this.#crew] = [crew, null];
    store(globals, GlobalWord.FORMER_LEADER, selfId());
    await crew.resign();
    cas(globals, GlobalWord.LEADER, selfId(), 0);
    wakeThread(load(globals, GlobalWord.MAIN_SERVICE));
    announceDisruption();
  }

  #forgetSoon(): void {
    this.#forgetting = true;
    setTimeout(() => {
      this.#forgetting = false;
      this.#descriptorsFreed = load(globals, GlobalWord.DESCRIPTORS_FREED);
      this.#descriptors.parcels.prune();
      this.#crew?.prune();
    }, FORGET_AFTER_MS);
  }

  addDescriptors(descriptors: readonly unknown[]): void {
    this.#descriptors.deposit(descriptors as DescriptorMessage[]);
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

  /** Gives the main thread's service time to get the descriptors, and dismissed lanes time to finish their jobs. */
  async #bequeath(): Promise<void> {
    const isSafe = ({ index }: DescriptorMessage): boolean =>
      resources.load(index, DescriptorWord.KEEPER) === load(globals, GlobalWord.MAIN_SERVICE);
    const attempt = (): true | Pending =>
      load(globals, GlobalWord.MAIN_JOINED) === 0 ||
      (this.#descriptors.parcels.values().every(isSafe) && !this.#formerCrew?.hasLanes()) ||
      PENDING;
    await waitUntil({ attempt, sets: [statusChanged], exclusive: false }, nowMs() + BEQUEST_MS);
  }
}

export function openService(quarters: SupervisorContext): Service {
  return new DispatchService(quarters);
}
