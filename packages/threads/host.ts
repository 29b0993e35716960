/** A host's connection to its supervisor. The host is the plain thread, usually the main one, that created the supervisor. */
import { setTimeout } from 'node:timers';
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
  type Pending,
  reapWorker,
  store,
} from '../memory/index.ts';
import { reportAtExit, wasNoticed } from './failures.ts';
import { lifecycle } from './lifecycle.ts';
import { connect } from './ports.ts';
import type { ControlPlane, Failure, HostMessage, SupervisorData } from './protocol.ts';
import type { ThreadRecord } from './record.ts';
import { spawn } from './spawn.ts';

let failures: Failure[] = [];

export class Host {
  readonly plane: Remote<ControlPlane>;
  readonly #worker: Worker;
  readonly #messagePort: MessagePort;
  readonly #identity = allocateWords(1);
  readonly #exited: Promise<unknown>;
  /** Threads that were started before the supervisor was running. The supervisor may die without receiving their requests. */
  #earlyRecords: ThreadRecord[] = [];
  #holds = 0;
  #closing = false;

  constructor(onExited: () => void) {
    const [requests, hostMessages] = [new MessageChannel(), new MessageChannel()];
    const workerData: SupervisorData = {
      control: requests.port2,
      hostMessages: hostMessages.port2,
      identity: this.#identity,
      ofMainThread: isMainThread,
    };
    const worker = spawn('supervisor', {
      name: 'supervisor',
      workerData,
      transferList: [requests.port2, hostMessages.port2],
    });
    const { threadId } = worker;
    this.#worker = worker.on('error', (cause) => {
      throw new Error("Escapement's supervisor failed, and its threads have ended with it.", { cause });
    });
    this.#exited = new Promise((resolve) => worker.once('exit', resolve)).then(() => {
      reapWorker(threadId);
      this.#drainMessages();
      for (const record of this.#earlyRecords) record.abandon();
      process.off('exit', this.#onExit).off('exit', this.#onIdleExit).off('beforeExit', this.#beforeExit);
      onExited();
    });
    this.plane = connect(requests.port1);
    this.#messagePort = hostMessages.port1.on('message', (message: HostMessage) => this.#onMessage(message));
    this.#messagePort.unref();
    store(control, ControlWord.IN_USE, 1);
    process.prependListener('exit', this.#onExit).on('beforeExit', this.#beforeExit);
    if (!process.listeners('exit').includes(reportFailures)) process.on('exit', reportFailures);
  }

  /** The supervisor's thread id, or 0 until the supervisor has started. */
  get id(): number {
    return load(this.#identity, 0);
  }

  track(record: ThreadRecord): void {
    if (this.id === 0) this.#earlyRecords.push(record);
  }

  /** Keeps the process alive until the supervisor has seen every request so far, and has no work. */
  hold(): void {
    this.#drainMessages(); // Otherwise messages would pile up on a host whose event loop never runs.
    this.#worker.ref();
    void this.plane.hold(++this.#holds);
  }

  async shutdown(timeoutMs: number): Promise<void> {
    this.#closing = true;
    this.#worker.ref();
    void this.plane.shutdown(timeoutMs);
    await this.#exited;
    store(control, ControlWord.IN_USE, 0);
  }

  #onMessage(message: HostMessage): void {
    this.#earlyRecords = [];
    if ('failure' in message) failures = [...failures.filter((old) => !wasNoticed(old)), message.failure];
    else if (message.busy || message.holds !== this.#holds || this.#closing) this.#worker.ref();
    else {
      this.#worker.unref();
      lifecycle.emit('idle');
    }
  }

  #drainMessages(): void {
    for (let next; (next = receiveMessageOnPort(this.#messagePort)) !== undefined;)
      this.#onMessage(next.message);
  }

  /** Checks again before exiting, since another thread may have started a timer or a thread and then gone idle. */
  readonly #beforeExit = (): void => {
    lifecycle.emit('idle');
    this.#drainMessages();
    // On the main thread the listener goes last, since the program's own 'exit' listeners may still use handlers.
    if (isMainThread) process.off('exit', this.#onIdleExit).on('exit', this.#onIdleExit);
    else process.off('exit', this.#onIdleExit).prependListener('exit', this.#onIdleExit);
    // The timer fires only if the program goes on after all. A later `process.exit()` must then not wait for workers.
    setTimeout(() => process.off('exit', this.#onIdleExit), 0).unref();
  };

  /**
   * Lets idle lanes, and the workers of abandoned pipelines, end cleanly when the host has run out of work. The host
   * blocks, because waiting on its event loop would make Node call the program's 'beforeExit' listeners again.
   */
  readonly #onIdleExit = (): void => {
    const supervisor = this.id;
    if (supervisor === 0) return;
    const done = allocateWords(1);
    void this.plane.prepareExit(done);
    const attempt = (): true | Pending => load(done, 0) === 1 || !isAlive(supervisor) || PENDING;
    block({ attempt, sets: [], exclusive: false }, Infinity, { interruptible: false });
    const reported = failures;
    this.#drainMessages();
    if (isMainThread) reportAtExit(failures.filter((failure) => !reported.includes(failure)));
  };

  /** If the host is a worker, its threads die with it while the process goes on. So the host first ends them properly. */
  readonly #onExit = (): void => {
    const supervisor = this.id;
    if (!isMainThread && supervisor !== 0) {
      void this.plane.shutdown(0);
      const ended = { attempt: () => !isAlive(supervisor) || PENDING, sets: [], exclusive: false };
      block(ended, Infinity, { interruptible: false });
    } else if (!isMainThread) {
      for (const record of this.#earlyRecords) record.abandon();
    }
    this.#drainMessages();
  };
}

function reportFailures(): void {
  reportAtExit(failures);
}
