// The runtime: all the code that any of our threads may need.
import '../packages/testing/explore/interpose.ts'; // First, since on an explorer's thread it swaps what the rest uses.
import { workerData } from 'node:worker_threads';
import type { Role } from '../packages/loader/index.ts';
import { runScheduler, scheduling, serveLane } from '../packages/scheduler/index.ts';
import { runExplorer } from '../packages/testing/explore/index.ts';
import { runSupervisor, runThread } from '../packages/threads/index.ts';

export * as escapement from '../packages/escapement/index.ts';
export * as testing from '../packages/escapement/testing.ts';
export * as layers from './layers.ts';

const ROLES: Record<Role, () => unknown> = {
  supervisor: () => runSupervisor(workerData, scheduling),
  thread: () => runThread(workerData, scheduling),
  scheduler: runScheduler,
  lane: serveLane,
  explorer: () => runExplorer(workerData),
};

export function serve(role: Role): void {
  ROLES[role]();
}
