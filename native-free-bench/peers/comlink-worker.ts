import { workerData } from 'node:worker_threads';
import { expose } from 'comlink';
import addHalf from './pool-task.ts';

expose(addHalf, workerData);
