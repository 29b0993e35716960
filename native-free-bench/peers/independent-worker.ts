// Takes tasks by number until there are none, and reports how many of its answers were right.
import { parentPort, workerData } from 'node:worker_threads';
import { fixedWork, fastAnswers } from '../rates/fixed-work.ts';

const { steps, next } = workerData as { steps: number; next: Int32Array };
const answerFor = fastAnswers(steps);

parentPort!.on('message', (count: number) => {
  let correct = 0;
  for (let i; (i = Atomics.add(next, 0, 1)) < count;) if (fixedWork(i, steps) === answerFor(i)) correct++;
  parentPort!.postMessage(correct);
});
