/** What the director's thread and the tasks' have in common. */
import { syncBuiltinESMExports } from 'node:module';
import threads, { Worker, type WorkerOptions } from 'node:worker_threads';
import { IllegalStateError } from '../../base/index.ts';
import { ownTestingImage, TESTING_IMAGE } from '../../loader/index.ts';
import { control, currentThread } from '../../memory/index.ts';
import { loadTask, type TaskAddress } from '../../modules/index.ts';
import { disableKeepAlive, schedulerMemories } from '../../scheduler/index.ts';
import { waitGraphMemories } from '../../sync/index.ts';
import { spawn } from '../../threads/index.ts';
import type { ScenarioDefinition } from './scenario.ts';

export interface Script {
  readonly address: TaskAddress;
  readonly args: readonly unknown[];
}

const RealWorker = Worker;

export function spawnExplorer(options: WorkerOptions): Worker {
  const workerData = { ...options.workerData, [TESTING_IMAGE]: ownTestingImage() };
  return spawn('explorer', { ...options, workerData }, RealWorker);
}

/** They come first among a schedule's memories. */
export const runtimeMemories = [
  control.buffer as SharedArrayBuffer,
  ...waitGraphMemories,
  ...schedulerMemories,
];

function refuseThread(): never {
  throw new IllegalStateError(
    'A scenario cannot start threads, timers or handlers that need lanes. Make each thread one of its tasks.',
  );
}

/** Also takes this thread's places in the runtime, so that every schedule starts with them taken. */
export async function loadScenario({ address, args }: Script): Promise<ScenarioDefinition> {
  Reflect.set(threads, 'Worker', refuseThread);
  syncBuiltinESMExports();
  disableKeepAlive();
  const definition = (await loadTask(address))(...args) as ScenarioDefinition;
  currentThread();
  return definition;
}
