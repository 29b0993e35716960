// The runtime: all the code that any of our threads may need.
import { workerData } from 'node:worker_threads';
import { type Role, TESTING_IMAGE } from '../packages/loader/index.ts';
import { callTestingExport } from '../packages/modules/index.ts';
import { runScheduler, scheduling, serveLane } from '../packages/scheduler/index.ts';
import { runSupervisor, runThread } from '../packages/threads/index.ts';

export * as escapement from '../packages/escapement/index.ts';
export * as layers from './layers.ts';

const ROLES: Record<Role, () => unknown> = {
  supervisor: () => runSupervisor(workerData, scheduling),
  thread: () => runThread(workerData, scheduling),
  scheduler: runScheduler,
  lane: serveLane,
  explorer: () => callTestingExport(workerData[TESTING_IMAGE], 'runExplorer', workerData),
};

export function serve(role: Role): void {
  ROLES[role]();
}
