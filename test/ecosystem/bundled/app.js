import { isMainThread } from 'node:worker_threads';
import { main } from './main.js';

if (isMainThread) void main();
