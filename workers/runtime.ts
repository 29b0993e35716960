// The runtime: all the code that any of our threads may need.
import '../packages/explore/interpose.ts'; // First, since on an explorer's thread it swaps what the rest uses.
import { workerData } from 'node:worker_threads';
import { openService, runScheduler, serveLane } from '../packages/dispatch/index.ts';
import { runExplorer } from '../packages/explore/index.ts';
import type { Role } from '../packages/loader/index.ts';
import { runSupervisor, runThread } from '../packages/runtime/index.ts';

export * as escapement from '../packages/escapement/index.ts';
export * as testing from '../packages/escapement/testing.ts';
export * as layers from './layers.ts';

const ROLES: Record<Role, () => unknown> = {
  supervisor: () => runSupervisor(workerData, openService),
  thread: () => runThread(workerData),
  scheduler: runScheduler,
  lane: serveLane,
  explorer: () => runExplorer(workerData),
};

export function serve(role: Role): void {
  ROLES[role]();
}
