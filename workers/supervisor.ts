import { workerData } from 'node:worker_threads';
import { runSupervisor } from '../packages/runtime/index.ts';

runSupervisor(workerData);
