/** Runs a round of any kind: gives each participant a worker, injects faults, replaces killed workers, and watches for progress. */
import { inspect } from 'node:util';
import { after } from '../../base/index.ts';
import type { Fault, FaultCounts } from './faults.ts';
import { Phase } from './history.ts';
import { type FaultInjector, injectFaults } from './injector.ts';
import type { WorkerRequest } from './worker.ts';
import { KILLED, type StressWorker, type StressWorkerPool } from './worker-pool.ts';

/** A round that makes no progress for this long is stuck. */
export const STUCK_TIMEOUT_MS = 10_000;

/** The watchdog counts its own ticks, so a process that was suspended is not taken to be stuck. */
const WATCHDOG_TICKS = 100;

/** Each kill costs the start of a new thread, so much more frequent kills would leave little time for the round's work. */
const KILL_INTERVAL_MS = 150;

export interface RoundPlan {
  readonly seed: number;
  readonly participants: readonly unknown[];
  readonly faults: readonly Fault[];
  /** How long faults are injected for, and how long the round then runs without faults. */
  readonly injectingMs: number;
  readonly faultFreeMs: number;
  readonly killIntervalMs?: number;
}

/** What a kind of round puts under stress. */
export interface Workload {
  readonly history: { phase: Phase; progress(): number };
  /** What has not happened in a stuck round, as in "no item had moved". */
  readonly stall: string;
  requestFor(participant: number): WorkerRequest;
  /** The names of the calls that a participant makes. */
  callsOf(participant: number): readonly string[];
  onDeath?(participant: number): void;
  /** The watchdog covers these too. They run before the participants start, and after they have finished. */
  setUp?(): Promise<void>;
  tearDown?(): Promise<void>;
  onFaultsStopped?(): void;
}

export function startInjector({ seed, faults, killIntervalMs = KILL_INTERVAL_MS }: RoundPlan): FaultInjector {
  return injectFaults([], { faults, seed, interval: 1, killInterval: killIntervalMs });
}

export class Round {
  readonly #plan: RoundPlan;
  readonly #workload: Workload;
  readonly #workers: StressWorkerPool;
  readonly #injector: FaultInjector;
  /** The workers that have not finished, by participant. */
  readonly #busy = new Map<number, StressWorker>();
  /** The round is abandoned as soon as this list has an entry. */
  readonly #stuckReasons: string[] = [];
  #onAbandoned: (() => void) | undefined;

  constructor(plan: RoundPlan, workload: Workload, workers: StressWorkerPool) {
    [this.#plan, this.#workload, this.#workers] = [plan, workload, workers];
    this.#injector = startInjector(plan);
  }

  async run(stuckTimeoutMs: number): Promise<{ faults: FaultCounts; stuckReasons: readonly string[] }> {
    const watchdog = this.#startWatchdog(stuckTimeoutMs);
    try {
      await this.#runStep('Setting up', this.#workload.setUp);
      await this.#runParticipants();
      await this.#runStep('Closing', this.#workload.tearDown);
    } finally {
      clearInterval(watchdog);
    }
    return { faults: await this.#injector.stop(), stuckReasons: this.#stuckReasons };
  }

  /** Resolves when the step has finished, or when the round is abandoned. */
  async #runStep(name: string, step: (() => Promise<void>) | undefined): Promise<void> {
    if (step === undefined || this.#stuckReasons.length > 0) return;
    await new Promise<void>((resolve) => {
      this.#onAbandoned = resolve;
      step().then(resolve, (error) => this.#abandon([`${name} failed: ${inspect(error)}`]));
    });
  }

  async #runParticipants(): Promise<void> {
    const [plan, workload] = [this.#plan, this.#workload];
    const stopFaults = (): void => {
      void this.#injector.stop();
      workload.onFaultsStopped?.();
    };
    let cancel = after(plan.injectingMs, () => {
      stopFaults();
      workload.history.phase = Phase.FAULT_FREE;
      cancel = after(plan.faultFreeMs, () => (workload.history.phase = Phase.DRAIN));
    });
    try {
      await Promise.all(plan.participants.map((_, participant) => this.#runParticipant(participant)));
    } finally {
      cancel();
      stopFaults();
    }
  }

  /** Resolves when the participant has finished, however many threads that takes, or when the round is abandoned. */
  async #runParticipant(participant: number): Promise<void> {
    const workload = this.#workload;
    while (this.#stuckReasons.length === 0) {
      const worker = this.#workers.take(this.#plan.faults.includes('kill') ? 1 : 0);
      this.#busy.set(participant, worker);
      let reply = await worker.reply;
      if (reply === null) {
        if (workload.history.phase === Phase.INJECTING) this.#injector.add(worker.thread);
        reply = await worker.send(workload.requestFor(participant));
      }
      this.#busy.delete(participant);
      // If the round has just been abandoned, this worker is being terminated and must not return to the pool.
      if (reply === null)
        return this.#stuckReasons.length === 0 ? this.#workers.giveBack(worker) : worker.thread.terminate();
      if (reply !== KILLED) {
        this.#abandon([`Thread ${participant} failed: ${reply}`]);
        await worker.thread.terminate();
      }
      workload.onDeath?.(participant);
    }
  }

  #startWatchdog(stuckTimeoutMs: number): NodeJS.Timeout {
    const workload = this.#workload;
    let [progress, idleTicks] = [0, 0];
    return setInterval(() => {
      const now = workload.history.progress();
      [progress, idleTicks] = [now, now === progress ? idleTicks + 1 : 0];
      if (idleTicks !== WATCHDOG_TICKS) return;
      const stall = `${workload.stall} for ${stuckTimeoutMs / 1000} s`;
      const reasons = [...this.#busy].map(
        ([participant, { thread }]) =>
          `Thread ${participant} (${workload.callsOf(participant).join(', ')}) was ${thread.getState()}, and ${stall}.`,
      );
      this.#abandon(reasons.length > 0 ? reasons : [`Setting up or closing had not finished, and ${stall}.`]);
    }, stuckTimeoutMs / WATCHDOG_TICKS);
  }

  #abandon(stuckReasons: string[]): void {
    this.#stuckReasons.push(...stuckReasons);
    for (const { thread } of this.#busy.values()) void thread.terminate();
    this.#onAbandoned?.();
  }
}
