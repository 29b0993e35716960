/** The side of the supervisor that faces its host: the plain thread, usually the main one, that started it. */
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  isMainThread,
  type Worker,
} from 'node:worker_threads';
import type { Remote } from 'comlink';
import {
  allocateWords,
  block,
  control,
  ControlWord,
  isAlive,
  load,
  PENDING,
  reapWorker,
  store,
} from '../memory/index.ts';
import { reportAtExit, wasNoticed } from './failures.ts';
import { lifecycle } from './lifecycle.ts';
import { connect } from './ports.ts';
import type { ControlPlane, Failure, Notice, SupervisorData } from './protocol.ts';
import type { ThreadRecord } from './record.ts';
import { spawn } from './spawn.ts';

let failures: Failure[] = [];

export class Host {
  readonly plane: Remote<ControlPlane>;
  readonly #worker: Worker;
  readonly #notices: MessagePort;
  readonly #identity = allocateWords(1);
  readonly #gone: Promise<unknown>;
  /** Threads started before the supervisor was running, which it may never hear of. */
  #early: ThreadRecord[] = [];
  #holds = 0;
  #closing = false;

  constructor(onGone: () => void) {
    const [requests, notices] = [new MessageChannel(), new MessageChannel()];
    const workerData: SupervisorData = {
      control: requests.port2,
      notices: notices.port2,
      identity: this.#identity,
      ofMainThread: isMainThread,
    };
    const worker = spawn('supervisor', {
      name: 'supervisor',
      workerData,
      transferList: [requests.port2, notices.port2],
    });
    const { threadId } = worker;
    this.#worker = worker.on('error', (cause) => {
      throw new Error("Escapement's supervisor failed, and its threads have ended with it.", { cause });
    });
    this.#gone = new Promise((resolve) => worker.once('exit', resolve)).then(() => {
      reapWorker(threadId);
      this.#catchUp();
      for (const record of this.#early) record.abandon();
      process.off('exit', this.#onExit).off('beforeExit', this.#beforeExit);
      onGone();
    });
    this.plane = connect(requests.port1);
    this.#notices = notices.port1.on('message', (notice: Notice) => this.#hear(notice));
    this.#notices.unref();
    store(control, ControlWord.IN_USE, 1);
    process.prependListener('exit', this.#onExit).on('beforeExit', this.#beforeExit);
    if (!process.listeners('exit').includes(reportFailures)) process.on('exit', reportFailures);
  }

  /** Its supervisor's thread id; 0 until that has started. */
  get id(): number {
    return load(this.#identity, 0);
  }

  track(record: ThreadRecord): void {
    if (this.id === 0) this.#early.push(record);
  }

  /** Keeps the process alive until the supervisor has seen every request so far, and has no work. */
  hold(): void {
    this.#catchUp(); // A host that blocks for good would otherwise let them pile up.
    this.#worker.ref();
    void this.plane.hold(++this.#holds);
  }

  async shutdown(timeoutMs: number): Promise<void> {
    this.#closing = true;
    this.#worker.ref();
    void this.plane.shutdown(timeoutMs);
    await this.#gone;
    store(control, ControlWord.IN_USE, 0);
  }

  #hear(notice: Notice): void {
    this.#early = [];
    if ('failure' in notice) failures = [...failures.filter((old) => !wasNoticed(old)), notice.failure];
    else if (notice.busy || notice.holds !== this.#holds || this.#closing) this.#worker.ref();
    else {
      this.#worker.unref();
      lifecycle.emit('idle');
    }
  }

  #catchUp(): void {
    for (let next; (next = receiveMessageOnPort(this.#notices)) !== undefined;) this.#hear(next.message);
  }

  /** Another thread may have started a timer or a thread, and gone idle. */
  readonly #beforeExit = (): void => {
    lifecycle.emit('idle');
    this.#catchUp();
  };

  /** A worker's threads die with it while the process goes on, so they are ended properly first. */
  readonly #onExit = (): void => {
    const supervisor = this.id;
    if (!isMainThread && supervisor !== 0) {
      void this.plane.shutdown(0);
      const ended = { attempt: () => !isAlive(supervisor) || PENDING, sets: [], exclusive: false };
      block(ended, Infinity, { interruptible: false });
    } else if (!isMainThread) {
      for (const record of this.#early) record.abandon();
    }
    this.#catchUp();
  };
}

function reportFailures(): void {
  reportAtExit(failures);
}
