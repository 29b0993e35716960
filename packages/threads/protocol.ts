/** The control plane. Items, wake-ups and results never travel this way. */
import type { MessagePort, Worker } from 'node:worker_threads';

import type { RingMemory } from '../buffer/index.ts';
import type { TaskAddress } from '../modules/index.ts';
import type { RecordMemory } from './record.ts';

export interface Launch {
  readonly record: RecordMemory;
  readonly task: TaskAddress;
  /** Has one message waiting: the arguments, which so are cloned once and never seen by the supervisor. */
  readonly args: MessagePort;
}

/** What the supervisor serves over comlink, to its host and to each of its threads. */
export interface ControlPlane {
  start(launch: Launch): void;
  /** From the host, which now keeps the process alive until a `InfoEntry` with this number says otherwise. */
  hold(count: number): void;
  /** From a thread whose task has failed: what to print if nobody notices. */
  explain(text: string): void;
  /** Starts the service, if it has not been, and hands it these descriptors. */
  startService(descriptors: readonly unknown[]): void;
  /** Ends every thread, and then the supervisor. */
  shutdown(timeoutMs: number): void;
}

/** What a supervisor does for timers and handlers. */
export interface Service {
  addDescriptors(descriptors: readonly unknown[]): void;
  /** Interrupts the handlers that are running. */
  interrupt(): void;
  /** Ends its workers, once released handlers have run or `timeoutMs` has passed. */
  stop(timeoutMs: number): Promise<void>;
}

/** What a service gets from its supervisor. */
export interface SupervisorContext {
  readonly ofMainThread: boolean;
  /** Serves the control plane to a worker, and has its death repaired. */
  supervise(worker: Worker, port: MessagePort): void;
}

/** What the supervisor and its threads need from the scheduler, which is a later layer. A worker's entry point passes it in. */
export interface Scheduling {
  openService(quarters: SupervisorContext): Service;
  /** 0 if the thread has no heap limit of its own. */
  heapLimitMib(schedulable: number): number;
  /** On the thread, before its task. Blocks until its first release. */
  beforeTask(schedulable: number): void;
  afterTask(schedulable: number, failed: boolean): void;
}

export interface Failure {
  readonly record: RecordMemory;
  /** The rings that were closed with its error. */
  readonly carriers: readonly RingMemory[];
  readonly text: string;
}

/** From the supervisor to its host. The host reads these even while exiting, so they are plain messages. */
export type Notice = { readonly busy: boolean; readonly holds: number } | { readonly failure: Failure };

export interface SupervisorData {
  readonly control: MessagePort;
  readonly notices: MessagePort;
  readonly ofMainThread: boolean;

  /** One word, in which the supervisor puts its thread id. */
  readonly identity: Int32Array;
}

export interface ThreadData extends Launch {
  readonly control: MessagePort;
}
