/** Asking the supervisor to start and stop threads, from any thread. */
import { MessageChannel, type MessagePort, type Transferable } from 'node:worker_threads';
import { type Remote, transfer } from 'comlink';
import {
  checkDuration,
  checkOptions,
  control,
  type Duration,
  Header,
  IllegalStateError,
  messageOf,
  refuseWhileLoading,
  shareMoving,
  store,
  typeError,
} from '../core/index.ts';
import { connect, Host } from './host.ts';
import type { ControlPlane } from './protocol.ts';
import type { ThreadRecord } from './record.ts';
import type { TaskAddress } from './task.ts';

/** In a thread that a supervisor started, the line to that supervisor. */
let parent: Remote<ControlPlane> | null = null;
/** In a plain thread that has started threads. */
let host: Host | null = null;
let closing: Promise<void> | null = null;

export function connectToParent(port: MessagePort): Remote<ControlPlane> {
  return (parent = connect(port));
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
      '`transfer`, and put code in a task.';
    throw Object.assign(typeError(message, 'ERR_NOT_CARRIABLE'), { cause });
  } finally {
    port1.close();
  }
}

export function launch(
  record: ThreadRecord,
  task: TaskAddress,
  args: readonly unknown[],
  moved: readonly Transferable[],
): void {
  refuseWhileLoading();
  if (closing !== null)
    throw new IllegalStateError('Threads cannot be started until shutdown() has finished.');
  const port = mail(args, moved);
  const plane = parent ?? (host ??= new Host()).plane;
  if (!record.claimStart()) throw new IllegalStateError(`${record.title} was terminated before it started.`);
  store(control, Header.IN_USE, 1);
  void plane.start(transfer({ record: record.memory, task, args: port }, [port as never]));
  holdProcess();
}

export function holdProcess(): void {
  host?.hold();
}

export interface ShutdownOptions {
  /** How long threads get to end by themselves. The default is 5,000 ms. */
  timeout?: Duration;
}

/**
 * Interrupts every thread, terminates those that are still running after `timeout`, and stops the supervisor. It is
 * optional, since a program ends by itself when its threads have. Threads can be started again afterwards.
 */
export async function shutdown(options?: ShutdownOptions): Promise<void> {
  const { timeout = 5000 } = checkOptions(options, ['timeout'], 'shutdown()');
  const timeoutMs = checkDuration(timeout, 'timeout');
  if (parent !== null) {
    throw new IllegalStateError(
      'A thread cannot wait for its own end. Call shutdown() from the main thread.',
    );
  }
  if (host === null) return;
  closing ??= host.shutdown(timeoutMs).finally(() => {
    host = closing = null;
    store(control, Header.IN_USE, 0);
  });
  return closing;
}
