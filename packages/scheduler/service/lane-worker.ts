/**
 * The service's side of one lane: it starts the worker, sends it messages, and works out why it died.
 *
 * Each lane is the only task of its own piscina pool, which has one thread. Lanes do not share a piscina pool for two
 * reasons: heap limits are set per piscina pool, and a shared piscina pool that loses a worker during start-up goes on
 * to start workers up to its maximum.
 */
import { inspect } from 'node:util';
import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads';
import { ThreadDiedError } from '../../base/index.ts';
import {
  allocateWords,
  interrupt,
  load,
  StatusWord,
  store,
  wakeThread,
  type Words,
} from '../../memory/index.ts';
import { type SupervisorContext, terminateWorker } from '../../threads/index.ts';
import { failDescriptor, refOfDescriptor } from '../lanes/descriptor-store.ts';
import type { LaneAssignment, LaneData } from '../lanes/lane-main.ts';
import { openPiscinaPool } from '../lanes/piscina.ts';
import { failureReport } from '../lanes/run-job.ts';
import type { LaneMessage } from '../lanes/task-cache.ts';
import { LaneState, LaneWord } from '../state/global-layout.ts';
import { NO_SCHEDULABLE, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';

export interface LaneEnd {
  readonly death: unknown;
  /** The lane's thread id, or 0. */
  readonly thread: number;
  /** What to print. */
  readonly report: string;
  /** Whether the lane died before it had run any job, and not while it was loading a module. */
  readonly diedEarly: boolean;
  /** Whether the lane had begun to load any of the user's modules. */
  readonly ranUserCode: boolean;
}

function deathOf(exitCode: number, crash: unknown): ThreadDiedError {
  if (crash === undefined)
    return Object.assign(new ThreadDiedError(`The lane exited with code ${exitCode}.`), { exitCode });
  const outOfMemory = (crash as NodeJS.ErrnoException | null)?.code === 'ERR_WORKER_OUT_OF_MEMORY';
  return new ThreadDiedError(`The lane ${outOfMemory ? 'ran out of memory' : 'crashed'}.`, { cause: crash });
}

export class LaneWorker {
  readonly assignment: LaneAssignment;
  readonly words: Words;
  /** Resolves once the lane has exited and been reaped. */
  readonly ended: Promise<LaneEnd>;
  readonly #status = allocateWords(StatusWord.SIZE);
  readonly #messagePort: MessagePort;
  #worker: Worker | undefined;
  #terminated = false;
  #sent = 0;
  /** True once the lane has exited. Its `words` may then belong to another lane. */
  #exited = false;

  constructor(
    assignment: LaneAssignment,
    words: Words,
    heapMib: number | undefined,
    context: SupervisorContext,
  ) {
    const [control, channel] = [new MessageChannel(), new MessageChannel()];
    this.assignment = assignment;
    this.words = words;
    this.#messagePort = channel.port1;
    const data = {
      assignment,
      words,
      status: this.#status,
      control: control.port2,
      messagePort: channel.port2,
    };
    this.ended = this.#run(data, heapMib, (worker) => context.supervise(worker, control.port1))
      .catch((error) => ({ death: error, thread: 0, report: '', diedEarly: true, ranUserCode: false }))
      .finally(() => [control.port1, channel.port1].forEach((port) => port.close()));
  }

  async #run(
    data: LaneData,
    heapMib: number | undefined,
    supervise: (worker: Worker) => void,
  ): Promise<LaneEnd> {
    const piscinaPool = openPiscinaPool(heapMib).on('error', () => {}); // The worker's 'error' event is used instead.
    let crash: unknown;
    const task = piscinaPool.run(data, { transferList: [data.control, data.messagePort] as never });
    const [worker] = piscinaPool.threads;
    if (worker === undefined) await task;
    this.#worker = worker.on('error', (error) => (crash ??= error));
    // The task rejects when the worker dies, or when Escapement's own code in the lane throws.
    task.catch((error) => {
      if (worker.threadId < 0) return;
      crash ??= error;
      void terminateWorker(worker);
    });
    supervise(worker);
    const end = await new Promise<LaneEnd>((resolve) =>
      // This listener must run before the lane is reaped, after which the scheduler worker may close the lane's jobs.
      worker.prependOnceListener('exit', (code) => resolve(this.#postMortem(deathOf(code, crash)))),
    );
    this.#exited = true;
    void piscinaPool.destroy();
    return end;
  }

  #postMortem(death: ThreadDiedError): LaneEnd {
    const word = (which: LaneWord): number => load(this.words, which);
    const [thread, index] = [word(LaneWord.THREAD), word(LaneWord.LOADING)];
    const end = {
      death,
      thread,
      report: '',
      diedEarly: false,
      ranUserCode: this.hasRunUserCode(),
    };
    if (this.state() === LaneState.RETIRING) {
      const crashed = 'cause' in death && !this.#terminated;
      return crashed ? { ...end, report: `A lane died during its clean-ups:\n${inspect(death)}\n` } : end;
    }
    const lostJobs = this.runningJobs();
    const reason = this.#terminated
      ? new ThreadDiedError('The worker whose supervisor ran the lane has ended.')
      : death;
    end.report = lostJobs
      .map((schedulable) => failureReport(schedulable, 'ended with its lane', reason))
      .join('');
    if (this.#terminated) return end;
    if (
      index !== 0 &&
      lostJobs.every((schedulable) => schedulables.load(schedulable, SchedWord.DESCRIPTOR) === index)
    ) {
      const descriptor = refOfDescriptor({ index, generation: word(LaneWord.LOADING_GENERATION) });
      failDescriptor(
        descriptor,
        new ThreadDiedError("Loading the handler's module ended its lane.", { cause: death }),
      );
    } else if (lostJobs.length === 0 && word(LaneWord.JOBS) > 0) {
      end.report = `A lane was ended by something that a handler left behind: ${death.message}\n`;
    } else end.diedEarly = lostJobs.length === 0;
    return end;
  }

  state(): LaneState {
    return load(this.words, LaneWord.STATE);
  }

  /** The schedulables whose jobs the lane has begun and not finished. */
  runningJobs(): SchedulableIndex[] {
    const thread = load(this.words, LaneWord.THREAD);
    const jobs: SchedulableIndex[] = [];
    for (let schedulable = thread === 0 ? NO_SCHEDULABLE : schedulables.top(); schedulable > 0; schedulable--)
      if (schedulables.load(schedulable, SchedWord.RUNNER) === thread) jobs.push(schedulable);
    return jobs;
  }

  hasRunUserCode(): boolean {
    return load(this.words, LaneWord.RAN_USER_CODE) === 1;
  }

  send(message: LaneMessage): void {
    this.#messagePort.postMessage(message);
    if (!this.#exited) store(this.words, LaneWord.MESSAGES_SENT, ++this.#sent);
    this.wake();
  }

  hasReadMessages(): boolean {
    return load(this.words, LaneWord.MESSAGES_READ) >= this.#sent;
  }

  wake(): void {
    wakeThread(load(this.words, LaneWord.THREAD));
  }

  interrupt(): void {
    interrupt(this.#status);
  }

  /** Asks the lane to exit when it has finished its current job. */
  requestStop(): void {
    if (!this.#exited) store(this.words, LaneWord.STOP_REQUESTED, 1);
    this.send({});
  }

  terminate(): void {
    if (this.#terminated) return;
    this.#terminated = true;
    if (!this.#exited) store(this.words, LaneWord.TERMINATED, 1);
    if (this.#worker !== undefined) void terminateWorker(this.#worker);
  }
}
