/**
 * A lane, as its service sees it.
 *
 * Each is the one task of a piscina pool of one thread. Heap limits belong to a pool, and a shared pool that loses a
 * worker as it starts goes on to start workers up to its maximum.
 */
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
import { openPool } from '../lanes/piscina.ts';
import { failureReport } from '../lanes/run-job.ts';
import type { LaneMessage } from '../lanes/task-cache.ts';
import { LaneState, LaneWord } from '../state/global-layout.ts';
import { NO_SCHEDULABLE, type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { schedulables } from '../state/memory.ts';

export interface LaneEnd {
  readonly death: unknown;
  /** Its thread id, or 0. */
  readonly thread: number;
  /** What to print. */
  readonly report: string;
  /** Whether it died before it had run anything, and not in the middle of loading a module. */
  readonly untried: boolean;
  /** Whether it had loaded any module of the user's. */
  readonly used: boolean;
}

function deathOf(exitCode: number, crash: unknown): ThreadDiedError {
  if (crash === undefined)
    return Object.assign(new ThreadDiedError(`The lane exited with code ${exitCode}.`), { exitCode });
  const outOfMemory = (crash as NodeJS.ErrnoException | null)?.code === 'ERR_WORKER_OUT_OF_MEMORY';
  return new ThreadDiedError(`The lane ${outOfMemory ? 'ran out of memory' : 'crashed'}.`, { cause: crash });
}

export class LaneWorker {
  readonly post: LaneAssignment;
  readonly words: Words;
  /** Resolves once it has ended and been buried. */
  readonly ended: Promise<LaneEnd>;
  readonly #status = allocateWords(StatusWord.SIZE);
  readonly #mail: MessagePort;
  #worker: Worker | undefined;
  #terminated = false;
  #sent = 0;
  /** Its words may be another lane's by now. */
  #gone = false;

  constructor(post: LaneAssignment, words: Words, heapMib: number | undefined, quarters: SupervisorContext) {
    const [control, mail] = [new MessageChannel(), new MessageChannel()];
    this.post = post;
    this.words = words;
    this.#mail = mail.port1;
    const data = { post, words, status: this.#status, control: control.port2, mail: mail.port2 };
    this.ended = this.#run(data, heapMib, (worker) => quarters.supervise(worker, control.port1))
      .catch((error) => ({ death: error, thread: 0, report: '', untried: true, used: false }))
      .finally(() => [control.port1, mail.port1].forEach((port) => port.close()));
  }

  async #run(
    data: LaneData,
    heapMib: number | undefined,
    supervise: (worker: Worker) => void,
  ): Promise<LaneEnd> {
    const pool = openPool(heapMib).on('error', () => {}); // The worker's own event is used.
    let crash: unknown;
    const task = pool.run(data, { transferList: [data.control, data.mail] as never });
    const [worker] = pool.threads;
    if (worker === undefined) await task;
    this.#worker = worker.on('error', (error) => (crash ??= error));
    // The task fails when the worker does, or else when our own code has.
    task.catch((error) => {
      if (worker.threadId < 0) return;
      crash ??= error;
      void terminateWorker(worker);
    });
    supervise(worker);
    const end = await new Promise<LaneEnd>((resolve) =>
      // Before the burial, after which the scheduler worker may close its jobs.
      worker.prependOnceListener('exit', (code) => resolve(this.#inquest(deathOf(code, crash)))),
    );
    this.#gone = true;
    void pool.destroy();
    return end;
  }

  #inquest(death: ThreadDiedError): LaneEnd {
    const word = (which: LaneWord): number => load(this.words, which);
    const [thread, index] = [word(LaneWord.THREAD), word(LaneWord.LOADING)];
    const end = { death, thread, report: '', untried: false, used: word(LaneWord.USED) === 1 };
    if (this.state() === LaneState.RETIRING) return end;
    const victims: SchedulableIndex[] = [];
    for (
      let schedulable = thread === 0 ? NO_SCHEDULABLE : schedulables.top();
      schedulable > 0;
      schedulable--
    ) {
      if (schedulables.load(schedulable, SchedWord.RUNNER) === thread) victims.push(schedulable);
    }
    const reason = this.#terminated
      ? new ThreadDiedError('The worker whose supervisor ran the lane has ended.')
      : death;
    end.report = victims
      .map((schedulable) => failureReport(schedulable, 'ended with its lane', reason))
      .join('');
    if (this.#terminated) return end;
    if (
      index !== 0 &&
      victims.every((schedulable) => schedulables.load(schedulable, SchedWord.DESCRIPTOR) === index)
    ) {
      const descriptor = refOfDescriptor({ index, generation: word(LaneWord.LOADING_GENERATION) });
      failDescriptor(
        descriptor,
        new ThreadDiedError("Loading the handler's module ended its lane.", { cause: death }),
      );
    } else if (victims.length === 0 && word(LaneWord.JOBS) > 0) {
      end.report = `A lane was ended by something that a handler left behind: ${death.message}\n`;
    } else end.untried = victims.length === 0;
    return end;
  }

  state(): LaneState {
    return load(this.words, LaneWord.STATE);
  }

  send(mail: LaneMessage): void {
    this.#mail.postMessage(mail);
    if (!this.#gone) store(this.words, LaneWord.MESSAGES_SENT, ++this.#sent);
    this.rouse();
  }

  hasReadMail(): boolean {
    return load(this.words, LaneWord.MESSAGES_READ) >= this.#sent;
  }

  rouse(): void {
    wakeThread(load(this.words, LaneWord.THREAD));
  }

  interrupt(): void {
    interrupt(this.#status);
  }

  /** It ends when it has finished its job. */
  dismiss(): void {
    if (!this.#gone) store(this.words, LaneWord.STOP_REQUESTED, 1);
    this.send({});
  }

  terminate(): void {
    if (this.#terminated) return;
    this.#terminated = true;
    if (!this.#gone) store(this.words, LaneWord.TERMINATED, 1);
    if (this.#worker !== undefined) void terminateWorker(this.#worker);
  }
}
