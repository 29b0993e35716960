import { dump, RealtimeThread, RTInterrupted, select, task } from 'escapement';
import { memory, scheduler } from '../../../dist/internals.js';

const define = (fn) => task(import.meta.url, fn);

/** Makes each call, and goes on to the next when it is interrupted. */
export const blockInEach = define((calls, lock) => {
  const own = { select, sleep: RealtimeThread.sleep, condition: (each) => lock.run(() => each.await()) };
  for (const [target, method, ...args] of calls) {
    try {
      (target ?? own)[method](...args);
    } catch (error) {
      if (!(error instanceof RTInterrupted)) throw error;
    }
  }
});

export const holdUntil = define((lock, gate) => lock.run(() => gate.acquire()));

export const dumpOnceMainBlocks = define(() => {
  let seen;
  do seen = dump();
  while (seen.threads[0].waits[0]?.kind !== 'join');
  return { data: seen, text: String(seen) };
});

/** Stops for ever with its own record locked, half-way through writing an entry of its thread info. */
export const stopMidway = define((stopped) => {
  scheduler.lock(scheduler.schedulables, scheduler.currentSchedulable());
  const halfWritten = {
    kind: 'fetch',
    key: 0,
    get names() {
      Atomics.store(stopped, 0, 1);
      return Atomics.wait(stopped, 0, 1);
    },
  };
  memory.beginAwait(halfWritten);
});

export const passGate = define((item, gate) => (gate.acquire(), item));
export const identity = define((item) => item);
export const nextPeriod = define(() => RealtimeThread.waitForNextPeriod());
