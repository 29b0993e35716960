// Takes tasks by number until there are none, and reports how many of its answers were right.
import { parentPort, workerData } from 'node:worker_threads';
import { churn, shortcut } from '../rates/churn.ts';

const { steps, next } = workerData as { steps: number; next: Int32Array };
const answerFor = shortcut(steps);

parentPort!.on('message', (count: number) => {
  let right = 0;
  for (let i; (i = Atomics.add(next, 0, 1)) < count;) if (churn(i, steps) === answerFor(i)) right++;
  parentPort!.postMessage(right);
});
