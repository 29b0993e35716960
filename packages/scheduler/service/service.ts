/**
 * The *service* is the part of a supervisor that stores task descriptors, and starts the scheduler worker and the
 * lanes. A process can have several supervisors but only one scheduler worker, so one service is the *leader*: the main
 * thread's service, if there is one. All state is in shared memory, so another service can take over.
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
import { EXIT_TIMEOUT_MS } from '../../threads/index.ts';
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

/** Pruning freed descriptors takes a pass over all descriptors, so it is delayed this long to handle many at once. */
const PRUNE_DELAY_MS = 1000;

/** The longest that a worker's service delays its exit, so that the main thread's service can get its descriptors. */
const HANDOVER_TIMEOUT_MS = 2000;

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

class SchedulerService implements Service {
  readonly #context: SupervisorContext;
  readonly #descriptors: DescriptorStore;
  #workers: WorkerManager | null = null;
  /** After a handover: the workers that this service had as leader, whose lanes may still have jobs to finish. */
  #formerWorkers: WorkerManager | null = null;
  #descriptorsFreed = load(globals, GlobalWord.DESCRIPTORS_FREED);
  #pruneScheduled = false;
  #stopping = false;

  constructor(context: SupervisorContext) {
    this.#context = context;
    this.#descriptors = new DescriptorStore(context.ofMainThread, (message) =>
      (this.#workers ?? this.#formerWorkers)?.accept(message),
    );
    if (context.ofMainThread) {
      store(globals, GlobalWord.MAIN_JOINED, 1);
      store(globals, GlobalWord.MAIN_SERVICE, selfId());
      wakeService();
    }
    const attempt = (): Pending => (this.#review(), PENDING);
    void waitFor({ attempt, sets: [], exclusive: false }, undefined, 'Serving handlers');
  }

  #review(): void {
    const { ofMainThread } = this.#context;
    const leader = load(globals, GlobalWord.LEADER);
    const mayLead = !this.#stopping && (ofMainThread || load(globals, GlobalWord.MAIN_JOINED) === 0);
    if (mayLead && (leader === 0 || !isAlive(leader)) && cas(globals, GlobalWord.LEADER, leader, selfId())) {
      this.#workers = new WorkerManager(this.#context, this.#descriptors, leader !== 0);
    }
    if (this.#workers !== null && !ofMainThread && load(globals, GlobalWord.MAIN_SERVICE) !== 0)
      void this.#handOver(this.#workers);
    this.#workers?.review();
    if (this.#formerWorkers?.hasLanes() === false && cas(globals, GlobalWord.FORMER_LEADER, selfId(), 0))
      announceDisruption();
    if (!this.#pruneScheduled && this.#descriptorsFreed !== load(globals, GlobalWord.DESCRIPTORS_FREED))
      this.#schedulePrune();
  }

  async #handOver(workers: WorkerManager): Promise<void> {
    [this.#formerWorkers, this.#workers] = [workers, null];
    store(globals, GlobalWord.FORMER_LEADER, selfId());
    await workers.stepDown();
    cas(globals, GlobalWord.LEADER, selfId(), 0);
    wakeThread(load(globals, GlobalWord.MAIN_SERVICE));
    announceDisruption();
  }

  #schedulePrune(): void {
    this.#pruneScheduled = true;
    setTimeout(() => {
      this.#pruneScheduled = false;
      this.#descriptorsFreed = load(globals, GlobalWord.DESCRIPTORS_FREED);
      this.#descriptors.messages.prune();
      this.#workers?.prune();
    }, PRUNE_DELAY_MS);
  }

  addDescriptors(descriptors: readonly unknown[]): void {
    this.#descriptors.add(descriptors as DescriptorMessage[]);
  }

  interrupt(): void {
    this.#workers?.interrupt();
  }

  async stop(timeoutMs: number, cooperative: boolean): Promise<void> {
    const deadlineMs = nowMs() + timeoutMs;
    this.#stopping = true;
    if (this.#workers !== null) await handlersIdle(deadlineMs);
    if (!this.#context.ofMainThread) await this.#awaitHandover();
    const stop = (workers: WorkerManager | null): Promise<unknown> | undefined =>
      cooperative ? workers?.retire(deadlineMs - nowMs()) : workers?.stop();
    await Promise.all([this.#workers, this.#formerWorkers].map(stop));
  }

  async retireLanes(): Promise<void> {
    const workers = this.#workers;
    if (!(await workers?.retire(EXIT_TIMEOUT_MS))) return;
    await workers!.print(
      `A lane was terminated, because its clean-ups and writes held up the exit for ${EXIT_TIMEOUT_MS / 1000} s. ` +
        'To give them longer, call shutdown() with a timeout.\n',
    );
  }

  /**
   * Gives the main thread's service time to get the descriptors, and this service's lanes time to finish their jobs.
   */
  async #awaitHandover(): Promise<void> {
    const isStoredByMain = ({ index }: DescriptorMessage): boolean =>
      resources.load(index, DescriptorWord.STORED_BY) === load(globals, GlobalWord.MAIN_SERVICE);
    const attempt = (): true | Pending =>
      load(globals, GlobalWord.MAIN_JOINED) === 0 ||
      (this.#descriptors.messages.values().every(isStoredByMain) && !this.#formerWorkers?.hasLanes()) ||
      PENDING;
    await waitUntil({ attempt, sets: [statusChanged], exclusive: false }, nowMs() + HANDOVER_TIMEOUT_MS);
  }
}

export function openService(context: SupervisorContext): Service {
  return new SchedulerService(context);
}
