// The second word says what it does if it is run although its import was cut short: 0 to throw, and 1 to spin.
import { getEnvironmentData } from 'node:worker_threads';
import { task } from 'escapement';
import stalled from './stalls-in-import.cjs';

while (stalled === undefined && getEnvironmentData('stalled')[1] === 1);
const { answer } = stalled;

export const postAnswer = task(import.meta.url, (out) => out.post(answer));
