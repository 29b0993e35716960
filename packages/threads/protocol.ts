/**
 * The messages and calls between a supervisor and other threads. Items, wake-ups and results go through shared memory
 * instead.
 */
import type { MessagePort, Worker } from 'node:worker_threads';

import type { RingMemory } from '../buffer/index.ts';
import type { Words } from '../memory/index.ts';
import type { TaskAddress } from '../modules/index.ts';
import type { RecordMemory } from './record.ts';

export interface Launch {
  readonly record: RecordMemory;
  readonly task: TaskAddress;
  /** A port with one queued message: the arguments. So they are cloned only once, and the supervisor never reads them. */
  readonly args: MessagePort;
}

/** What the supervisor serves over comlink, to its host and to each of its threads. */
export interface ControlPlane {
  start(launch: Launch): void;
  /**
   * Called by the host, which then keeps the process alive until a `HostMessage` has `holds` equal to `count` and is
   * not `busy`.
   */
  hold(count: number): void;
  /** Called by a thread whose task has failed, with the text to print if the program does not notice the failure. */
  explain(text: string): void;
  /** Starts the service, unless it is running, and gives it these task descriptors. */
  startService(descriptors: readonly unknown[]): void;
  /** Runs one of the runtime's own tasks on the supervisor. A later layer starts a pool's manager this way. */
  run(call: { readonly task: TaskAddress; readonly args: readonly unknown[] }): void;
  /** Ends every thread, and then the supervisor. */
  shutdown(timeoutMs: number): void;
  /**
   * Called by a host that has run out of work, and whose exit would terminate the workers. Ends the lanes and the
   * dependent threads cleanly, and then stores 1 in `done`.
   */
  prepareExit(done: Words): void;
}

/** The part of a supervisor that runs timers and handlers. */
export interface Service {
  addDescriptors(descriptors: readonly unknown[]): void;
  /** Interrupts the handlers that are running. */
  interrupt(): void;
  /**
   * Ends the service's workers, once the released handlers have run or `timeoutMs` has passed. If `cooperative`, lanes
   * that have no job are first given time to end by themselves.
   */
  stop(timeoutMs: number, cooperative: boolean): Promise<void>;
  /** Ends the service's workers cooperatively, without waiting for handlers. */
  retireLanes(): Promise<void>;
}

/** What a service gets from its supervisor. */
export interface SupervisorContext {
  readonly ofMainThread: boolean;
  /** Serves the control plane to a worker, and reaps the worker when it exits. */
  supervise(worker: Worker, port: MessagePort): void;
}

/**
 * What the supervisor and its threads need from the scheduler. workers/runtime.ts passes the scheduler's implementation
 * to `runSupervisor` and `runThread`. This layer cannot import it, because the scheduler is a later layer.
 */
export interface Scheduling {
  openService(context: SupervisorContext): Service;
  /** 0 if the thread has no heap limit of its own. */
  heapLimitMib(schedulable: number): number;
  /** Called on the new thread, before its task. Blocks until the thread's first release. */
  beforeTask(schedulable: number): void;
  afterTask(schedulable: number, failed: boolean): void;
}

export interface Failure {
  readonly record: RecordMemory;
  /** The rings that were closed with the thread's error. */
  readonly closedRings: readonly RingMemory[];
  readonly text: string;
}

/**
 * From the supervisor to its host. These are plain messages and not comlink calls, so that the host can read them while
 * it exits.
 */
export type HostMessage = { readonly busy: boolean; readonly holds: number } | { readonly failure: Failure };

export interface SupervisorData {
  readonly control: MessagePort;
  readonly hostMessages: MessagePort;
  readonly ofMainThread: boolean;

  /** One word, in which the supervisor stores its thread id. */
  readonly identity: Int32Array;
}

export interface ThreadData extends Launch {
  readonly control: MessagePort;
}
