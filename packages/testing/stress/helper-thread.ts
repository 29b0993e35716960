import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { ownTestingImage } from '../../loader/index.ts';
import { callTestingExport } from '../../modules/index.ts';
import { RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { ThreadRecordWord } from '../../threads/index.ts';

/** A thread that receives its requests through a port, since a buffer cannot carry shared objects. */
export interface HelperThread {
  readonly thread: RealtimeThread;
  readonly port: MessagePort;
}

/** Starts a thread that runs an export of workers/testing.ts. The thread ends with the calling thread, or at once in a shutdown. */
export function startHelperThread(
  exportName: 'runStressWorker' | 'runInjectorThread',
  name: string,
): HelperThread {
  const { port1, port2 } = new MessageChannel();
  const thread = new RealtimeThread(callTestingExport, {
    args: [ownTestingImage(), exportName, port2],
    transfer: [port2],
    name,
  });
  recordOf(thread).set(ThreadRecordWord.DEPENDENT, true);
  return { thread: thread.start(), port: port1 };
}
