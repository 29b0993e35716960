import { runController } from './controller-thread.ts';
import { runTaskThread } from './task-thread.ts';

type Data =
  { taskThread: Parameters<typeof runTaskThread>[0] } | { controller: Parameters<typeof runController>[0] };

/** The entry point of each of the explorer's threads. */
export function runExplorer(data: Data): Promise<unknown> {
  return 'taskThread' in data ? runTaskThread(data.taskThread) : runController(data.controller);
}
