import { task } from 'escapement';
import { core } from '../../dist/internals.js';

const COUNT = core.WaitSetWord.SIZE;

function waitUntil(words, attempt, at = 0) {
  return core.block({ attempt, sets: [new core.WaitSet(words, at)], inTurn: true }, Infinity);
}

export const waitInSet = task(import.meta.url, (words) =>
  waitUntil(words, () => Atomics.compareExchange(words, COUNT, 1, 0) === 1 || core.PENDING),
);

export const waitForGate = task(import.meta.url, (words, at, gate) =>
  waitUntil(words, () => Atomics.load(gate, 0) === 1 || core.PENDING, at),
);

export const leaveAfterWakeUp = task(import.meta.url, (words, out) => {
  try {
    waitUntil(words, () => {
      if (Atomics.load(words, COUNT) === 1) throw new Error('left');
      return core.PENDING;
    });
  } catch (error) {
    out.post(error.message);
  }
  for (;;);
});
