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
import { shareOnce } from '../codec/index.ts';
import { refuseWhileLoading, type TaskAddress } from '../modules/index.ts';
import { announceCloser } from './adopt.ts';
import { Host } from './host.ts';
import { lifecycle } from './lifecycle.ts';
import { connect } from './ports.ts';
import type { ControlPlane } from './protocol.ts';
import type { ThreadRecord } from './record.ts';
import { isSpawned } from './spawn.ts';
import { noteStart } from './unstarted-warning.ts';

/** On a thread that a supervisor started, the connection to that supervisor. */
let parent: Remote<ControlPlane> | ControlPlane | null = null;
/** On a plain thread that has started threads, the connection to its own supervisor. */
let host: Host | null = null;
let closing: Promise<void> | null = null;

export function connectToParent(port: MessagePort): void {
  parent = connect(port);
}

/** On the supervisor, whose own requests are plain calls. So none can still be on its way when the supervisor exits. */
export function useOwnControlPlane(plane: ControlPlane): void {
  parent = plane;
}

export function explainFailure(text: string): void {
  void parent?.explain(text);
}

/** Clones the arguments into a port now, so that a value that cannot be sent throws at the call of `start()`. */
function postArguments(args: readonly unknown[], listed: readonly Transferable[]): MessagePort {
  const { token, moved } = shareOnce(args, listed);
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

/**
 * The connection to this thread's supervisor, which is started if necessary. The caller must then call
 * `keepProcessAlive`.
 */
function controlPlane(): Remote<ControlPlane> | ControlPlane {
  if (isSpawned && parent === null) {
    throw new IllegalStateError(
      'A preloaded module runs in every thread. Start threads there only `if (isMainThread)`.',
    );
  }
  refuseWhileClosing();
  const onSupervisorExited = (): void => {
    host = null;
    lifecycle.emit('supervisorExited');
  };
  return parent ?? (host ??= new Host(onSupervisorExited)).plane;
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

/** Has this thread's supervisor run one of the runtime's own tasks, which must not block. `args` is structured-cloned. */
export function runOnSupervisor(
  task: TaskAddress,
  args: readonly unknown[],
  moved: readonly Transferable[],
): void {
  void controlPlane().run(transfer({ task, args }, moved as never));
  keepProcessAlive();
}

/** The id of the supervisor that this plain thread created: 0 if the supervisor is not running yet, and null if there is none. */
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
    record.addToStarted();
    const port = postArguments(args, moved);
    if (!isMainThread && record.memory.closes.length > 0) announceCloser(record);
    // The request is sent before `claimStart`. So if this thread dies here, it leaves no started record that the
    // supervisor does not know about.
    void plane.start(transfer({ record: record.memory, task, args: port }, [port as never]));
  } catch (error) {
    record.removeFromStarted();
    throw error;
  } finally {
    keepProcessAlive(); // Also after a failure, or a new supervisor would keep the process alive for ever.
  }
  record.claimStart();
  lifecycle.emit('threadRequested', record.memory.schedulable[0]);
  host?.track(record);
}

export function keepProcessAlive(): void {
  host?.hold();
}

/** The options of `shutdown()`, which limit how long it waits. */
export interface ShutdownOptions {
  /** How long threads get to end by themselves. The default is 5,000 ms. */
  timeout?: Duration;
}

/**
 * Interrupts the threads that this thread has started, directly or indirectly, terminates any that are still running
 * after `timeout`, and stops their supervisor. Pipelines stop, and fail. On the main thread it also stops every timer,
 * interrupts the running handlers, and gives the released handlers until `timeout` to run. Workers that are
 * not terminated run their `onThreadEnd` clean-ups first.
 *
 * Calling `shutdown()` is optional, since a program exits by itself when its threads have ended. Everything can be
 * started again afterwards.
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
