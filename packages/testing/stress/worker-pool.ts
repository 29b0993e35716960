/**
 * The harness's side of the worker threads that run participants. The workers' side is in worker.ts.
 *
 * These workers are not a `Pool`. The harness must know which thread has each participant, to inject faults into that thread,
 * report its state and terminate it at once, whereas a Pool hides its threads. And the Pool is itself under test, so a fault
 * in it must not be able to hang the harness or kill a participant.
 */
import { inspect } from 'node:util';
import { share } from '../../codec/index.ts';
import { type RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { ThreadRecordWord } from '../../threads/index.ts';
import type { WorkerRequest, WorkerReply } from './worker.ts';
import { startHelperThread } from './helper-thread.ts';

export const KILLED = Symbol('killed');

/** A worker, as the thread that started it sees it. */
export class StressWorker {
  readonly thread: RealtimeThread;
  /** The worker's reply to the last request or, before the first request, the reply that says it has started. */
  reply: Promise<WorkerReply | typeof KILLED>;
  /** Sends a request. The worker must have replied to the previous one. */
  readonly send: (request: WorkerRequest) => StressWorker['reply'];

  constructor() {
    const { thread, port } = startHelperThread('runStressWorker', 'stress');
    let settle: (reply: WorkerReply | typeof KILLED) => void;
    let end: string | typeof KILLED | undefined;
    const nextReply = (): StressWorker['reply'] =>
      new Promise((resolve) => (end === undefined ? (settle = resolve) : resolve(end)));
    port.on('message', (reply: WorkerReply) => settle(reply));
    thread.joinAsync().catch((error) => {
      port.close();
      settle((end = recordOf(thread).get(ThreadRecordWord.STOP) ? KILLED : inspect(error)));
    });
    this.thread = thread;
    this.reply = nextReply();
    this.send = (request) => {
      port.postMessage(share(request));
      return (this.reply = nextReply());
    };
  }
}

/** Workers are reused from round to round, since starting a thread takes longer than many rounds do. */
export class StressWorkerPool {
  readonly #all = new Set<StressWorker>();
  #idle: StressWorker[] = [];

  /** Starts workers until `count` are idle, and resolves when those workers are ready. */
  async reserve(count: number): Promise<void> {
    for (const worker of this.#all) if (!worker.thread.isAlive()) this.#all.delete(worker);
    this.#idle = this.#idle.filter((worker) => this.#all.has(worker));
    while (this.#idle.length < count) {
      const worker = new StressWorker();
      this.#all.add(worker);
      this.#idle.push(worker);
    }
    await Promise.all(this.#idle.slice(0, count).map(({ reply }) => reply));
  }

  /** Takes a worker that is ready or, failing that, one that is still starting. Leaves at least `spares` workers idle. */
  take(spares: number): StressWorker {
    void this.reserve(1 + spares);
    return this.#idle.shift()!;
  }

  giveBack(worker: StressWorker): void {
    this.#idle.unshift(worker);
  }

  async terminateAll(): Promise<void> {
    await Promise.all([...this.#all].map(({ thread }) => thread.terminate()));
  }
}
