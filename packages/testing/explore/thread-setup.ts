/** Starts the explorer's threads and loads the scenario on them. The controller and the task threads both use this. */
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

export interface ScenarioSource {
  readonly address: TaskAddress;
  readonly args: readonly unknown[];
}

const RealWorker = Worker;

export function spawnExplorer(options: WorkerOptions): Worker {
  const workerData = { ...options.workerData, [TESTING_IMAGE]: ownTestingImage() };
  return spawn('explorer', { ...options, workerData }, RealWorker);
}

/** The runtime's own shared memory. These come first in the list of a schedule's memories. */
export const runtimeMemories = [
  control.buffer as SharedArrayBuffer,
  ...waitGraphMemories,
  ...schedulerMemories,
];

function refuseThread(): never {
  throw new IllegalStateError(
    'A scenario cannot start threads, so it cannot use a Pool, a timer or a handler that needs a lane. Make each thread one ' +
      'of its tasks.',
  );
}

/** Also registers this thread with the runtime, so that every schedule starts with the thread already registered. */
export async function loadScenario({ address, args }: ScenarioSource): Promise<ScenarioDefinition> {
  Reflect.set(threads, 'Worker', refuseThread);
  syncBuiltinESMExports();
  disableKeepAlive();
  const definition = (await loadTask(address))(...args) as ScenarioDefinition;
  currentThread();
  return definition;
}
