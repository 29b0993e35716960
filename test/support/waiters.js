import { task } from 'escapement';
import { core } from '../../dist/internals.js';

const COUNT = core.WaitSetWord.SIZE;

function waitUntil(words, attempt) {
  return core.block({ attempt, sets: [new core.WaitSet(words, 0)], inTurn: true }, Infinity);
}

export const waitInSet = task(import.meta.url, (words) =>
  waitUntil(words, () => Atomics.compareExchange(words, COUNT, 1, 0) === 1 || core.PENDING),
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
