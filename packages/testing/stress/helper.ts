import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { task } from '../../modules/index.ts';
import { RealtimeThread, recordOf } from '../../scheduler/index.ts';
import { RecordWord } from '../../threads/index.ts';
import { runHand } from './hand.ts';
import { runStriker } from './striker.ts';

/** A thread that takes its orders through a port, since a buffer cannot carry shared objects. */
export interface Helper {
  readonly thread: RealtimeThread;
  readonly port: MessagePort;
}

const TASKS = {
  runHand: task('escapement:stress', runHand),
  runStriker: task('escapement:stress', runStriker),
};

/** Starts one of the tasks. It ends with the calling thread, or at once in a shutdown. */
export function startHelper(which: keyof typeof TASKS, name: string): Helper {
  const { port1, port2 } = new MessageChannel();

  const thread = new RealtimeThread(TASKS[which], { args: [port2], transfer: [port2], name });
  recordOf(thread).set(RecordWord.DEPENDENT, true);
  return { thread: thread.start(), port: port1 };
}
