/** The side of the supervisor that faces its host: the plain thread, usually the main one, that started it. */
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  threadId,
  type Worker,
} from 'node:worker_threads';
import { type Remote, wrap } from 'comlink';
import { adopt, selfId } from '../core/index.ts';
import { report, wasNoticed } from './failures.ts';
import { type ControlPlane, endpoint, type Failure, type Notice, type SupervisorData } from './protocol.ts';
import { spawn } from './spawn.ts';

/** comlink's listener would keep the thread alive. */
export function connect(port: MessagePort): Remote<ControlPlane> {
  const plane = wrap<ControlPlane>(endpoint(port));
  port.unref();
  return plane;
}

export class Host {
  readonly plane: Remote<ControlPlane>;
  readonly #worker: Worker;
  readonly #notices: MessagePort;
  #holds = 0;
  #closing = false;
  #failures: Failure[] = [];

  constructor() {
    const control = new MessageChannel();
    const notices = new MessageChannel();
    const workerData: SupervisorData = {
      control: control.port2,
      notices: notices.port2,
      hostId: selfId(),
      hostThreadId: threadId,
    };
    this.#worker = adopt(
      spawn('supervisor', { name: 'supervisor', workerData, transferList: [control.port2, notices.port2] }),
    );
    this.#worker.on('error', (cause) => {
      throw new Error("Escapement's supervisor failed, and its threads have ended with it.", { cause });
    });
    this.plane = connect(control.port1);
    this.#notices = notices.port1.on('message', (notice: Notice) => this.#hear(notice));
    this.#notices.unref();
    process.on('exit', this.#onExit);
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
    await this.plane.shutdown(timeoutMs);
    this.#catchUp();
    await this.#worker.terminate();
    if (this.#failures.every(wasNoticed)) process.off('exit', this.#onExit);
  }

  #hear(notice: Notice): void {
    if ('failure' in notice)
      this.#failures = [...this.#failures.filter((old) => !wasNoticed(old)), notice.failure];
    else if (notice.busy || notice.holds !== this.#holds || this.#closing) this.#worker.ref();
    else this.#worker.unref();
  }

  #catchUp(): void {
    for (let next; (next = receiveMessageOnPort(this.#notices)) !== undefined;) this.#hear(next.message);
  }

  readonly #onExit = (): void => {
    this.#catchUp();
    if (this.#failures.filter(report).length > 0) process.exitCode ||= 1;
  };
}
