import { workerData } from 'node:worker_threads';
import '../packages/escapement/index.ts'; // Defines the runtime objects that may be in the arguments.
import { runThread } from '../packages/runtime/index.ts';

void runThread(workerData);
