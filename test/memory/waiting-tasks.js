import { task } from 'escapement';
import { memory } from '../../dist/internals.js';

const COUNT = memory.WaitSetWord.SIZE;

function waitUntil(words, attempt, at = 0) {
  return memory.block({ attempt, sets: [new memory.WaitSet(words, at)], exclusive: true }, Infinity);
}

export const waitInSet = task(import.meta.url, (words) =>
  waitUntil(words, () => Atomics.compareExchange(words, COUNT, 1, 0) === 1 || memory.PENDING),
);

export const waitForGate = task(import.meta.url, (words, at, gate) =>
  waitUntil(words, () => Atomics.load(gate, 0) === 1 || memory.PENDING, at),
);

export const leaveAfterWakeUp = task(import.meta.url, (words, out) => {
  try {
    waitUntil(words, () => {
      if (Atomics.load(words, COUNT) === 1) throw new Error('left');
      return memory.PENDING;
    });
  } catch (error) {
    out.post(error.message);
  }
  for (;;);
});

export const lockMutex = task(import.meta.url, (words) => new memory.Mutex(words, 0).lock());
