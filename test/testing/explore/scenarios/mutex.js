// The runtime's internal mutex. The explorer itself reports a task that is left asleep.
import assert from 'node:assert/strict';
import { scenario } from 'escapement/testing';
import { memory } from '../../../../dist/internals.js';

/** A lock word as the scheduler uses it, with a wait set that other lock words would share. */
function lockWordOf(words) {
  const waiters = new memory.WaitSet(words, memory.MutexWord.WAITERS);
  return {
    lock: () =>
      memory.block(memory.acquireWait(words, 0, waiters, false), Infinity, { interruptible: false }),
    unlock: () => memory.releaseLockWord(words, 0) && waiters.wakeAll(),
  };
}

const ACQUIRE_METHODS = {
  word: (lock) => lock.lock(),
  blocking: (mutex) => mutex.lock(),
  async: (mutex) => memory.waitFor(mutex.wait, undefined, 'Locking'),
  // As a pipeline's worker does once it has blocked for long enough.
  async watching(mutex) {
    await memory.waitFor(mutex.untilFree, undefined, 'Watching');
    mutex.lock();
  },
};

const criticalSection = (method) => async (words, note) => {
  const mutex = method === 'word' ? lockWordOf(words) : new memory.Mutex(words, 0);
  await ACQUIRE_METHODS[method](mutex);
  note('in');
  // A sleep lets every other task find the mutex held, without using up a preemption.
  Atomics.wait(words, memory.MutexWord.SIZE, 0, 1);
  note('out');
  mutex.unlock();
};

export const mutex = scenario(import.meta.url, (...methods) => ({
  setup: () => memory.allocateWords(memory.MutexWord.SIZE + 1),
  tasks: Object.fromEntries(methods.map((method, i) => [`${method}${i}`, criticalSection(method)])),
  check(_, { history, status }) {
    let inside = null;
    for (const { task, value } of history) {
      if (value === 'in')
        assert.ok(
          inside === null || status[inside] === 'killed',
          `${task} entered while ${inside} was inside.`,
        );
      inside = value === 'in' ? task : null;
    }
  },
}));
