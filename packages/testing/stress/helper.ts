import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { ownTestingImage } from '../../loader/index.ts';
import { callTestingExport } from '../../modules/index.ts';
import { RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { ThreadRecordWord } from '../../threads/index.ts';

/** A thread that takes its orders through a port, since a buffer cannot carry shared objects. */
export interface Helper {
  readonly thread: RealtimeThread;
  readonly port: MessagePort;
}

/** Starts a thread that runs an export of workers/testing.ts. The thread ends with the calling thread, or at once in a shutdown. */
export function startHelper(which: 'runHand' | 'runStriker', name: string): Helper {
  const { port1, port2 } = new MessageChannel();
  const thread = new RealtimeThread(callTestingExport, {
    args: [ownTestingImage(), which, port2],
    transfer: [port2],
    name,
  });
  recordOf(thread).set(ThreadRecordWord.DEPENDENT, true);
  return { thread: thread.start(), port: port1 };
}
