/** Asking the supervisor to start and stop threads, from any thread. */
import { isMainThread, MessageChannel, type MessagePort, type Transferable } from 'node:worker_threads';
import { type Remote, transfer } from 'comlink';
import {
  checkDuration,
  checkOptions,
  type Duration,
  IllegalStateError,
  messageOf,
  typeError,
} from '../base/index.ts';
import { shareMoving } from '../codec/index.ts';
import { refuseWhileLoading, type TaskAddress } from '../modules/index.ts';
import { announceCloser } from './adopt.ts';
import { Host } from './host.ts';
import { lifecycle } from './lifecycle.ts';
import { connect } from './ports.ts';
import type { ControlPlane } from './protocol.ts';
import type { ThreadRecord } from './record.ts';
import { isSpawned } from './spawn.ts';
import { noteStart } from './unstarted.ts';

/** In a thread that a supervisor started, the line to that supervisor. */
let parent: Remote<ControlPlane> | null = null;
/** In a plain thread that has started threads. */
let host: Host | null = null;
let closing: Promise<void> | null = null;

export function connectToParent(port: MessagePort): void {
  parent = connect(port);
}

export function explainFailure(text: string): void {
  void parent?.explain(text);
}

/** Clones the arguments now, so that what cannot be sent is an error at the call. */
function mail(args: readonly unknown[], moved: readonly Transferable[]): MessagePort {
  const token = shareMoving(args, moved);
  const { port1, port2 } = new MessageChannel();
  try {
    port1.postMessage(token, moved);
    return port2;
  } catch (cause) {
    const message =
      `The arguments cannot be sent to a thread: ${messageOf(cause)} Send data and runtime objects, list ports in ` +
      '`transfer`, and let the task import the code that it needs.';
    throw Object.assign(typeError(message, 'ERR_NOT_CARRIABLE'), { cause });
  } finally {
    port1.close();
  }
}

/** The line to this thread's supervisor, which is started if need be. The caller then calls `keepProcessAlive`. */
function controlPlane(): Remote<ControlPlane> {
  if (isSpawned && parent === null) {
    throw new IllegalStateError(
      'A preloaded module runs in every thread. Start threads there only `if (isMainThread)`.',
    );
  }
  refuseWhileClosing();
  const forget = (): void => {
    host = null;
    lifecycle.emit('supervisorExited');
  };
  return parent ?? (host ??= new Host(forget)).plane;
}

export function refuseWhileClosing(): void {
  if (closing === null) return;
  throw new IllegalStateError(
    'Threads, timers and handlers cannot be started until shutdown() has finished.',
  );
}

export function isClosing(): boolean {
  return closing !== null;
}

export function startService(descriptors: readonly unknown[]): void {
  void controlPlane().startService(descriptors);
  keepProcessAlive();
}

/** The id of the supervisor that this plain thread has started; 0 if that is not running yet; null if there is none. */
export function ownSupervisor(): number | null {
  return host?.id ?? null;
}

export function launch(
  record: ThreadRecord,
  task: TaskAddress,
  args: readonly unknown[],
  moved: readonly Transferable[],
): void {
  refuseWhileLoading();
  noteStart();
  const plane = controlPlane();
  try {
    record.admit();
    const port = mail(args, moved);
    if (!isMainThread && record.memory.closes.length > 0) announceCloser(record);
    // It is marked as started afterwards, so a starter that dies here leaves no thread that the supervisor never hears of.
    void plane.start(transfer({ record: record.memory, task, args: port }, [port as never]));
  } catch (error) {
    record.discharge();
    throw error;
  } finally {
    keepProcessAlive(); // Even after a refusal, or a new supervisor would keep the process alive.
  }
  record.claimStart();
  lifecycle.emit('threadRequested', record.memory.schedulable[0]);
  host?.track(record);
}

export function keepProcessAlive(): void {
  host?.hold();
}

/** How patient `shutdown()` is. */
export interface ShutdownOptions {
  /** How long threads get to end by themselves. The default is 5,000 ms. */
  timeout?: Duration;
}

/**
 * Interrupts the threads that this one has started, directly or not, terminates those that are still running after
 * `timeout`, and stops their supervisor. Pipelines fail at once. It is optional, since a program ends by itself when
 * its threads have. On the main thread it also stops every timer, interrupts the handlers that are running, and gives
 * those that have been released until `timeout` to run. Everything can be started again afterwards.
 */
export async function shutdown(options?: ShutdownOptions): Promise<void> {
  const { timeout = 5000 } = checkOptions(options, ['timeout'], 'shutdown()');
  const timeoutMs = checkDuration(timeout, 'timeout');
  if (parent !== null) {
    throw new IllegalStateError(
      'A thread cannot wait for its own end. Call shutdown() from the main thread.',
    );
  }
  lifecycle.emit('shutdown');
  if (host === null) return;
  lifecycle.emit('supervisorStopping');
  closing ??= host.shutdown(timeoutMs).finally(() => {
    closing = null;
    lifecycle.emit('supervisorStopped');
  });
  return closing;
}
