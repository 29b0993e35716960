// Runs the scenario that the first argument names, and prints how full the scheduler's tables are. Run with
// --expose-gc.
import { setImmediate } from 'node:timers/promises';
import * as api from 'escapement';
import { scheduler } from '../../../dist/internals.js';
import { count as counting, makeTimers } from '../../support/tasks/handlers.js';

const { AsyncEvent, AsyncEventHandler, OneShotTimer, PeriodicParameters, RealtimeThread } = api;
const counts = new Int32Array(new SharedArrayBuffer(4));
const { events, schedulables, resources, chunks } = scheduler;
const tops = () => [events, schedulables, resources, chunks].map((table) => table.top());

function mib() {
  globalThis.gc();
  const { rss, heapUsed } = process.memoryUsage();
  return { rss: rss / 2 ** 20, heap: heapUsed / 2 ** 20 };
}

const SCENARIOS = {
  async manyTimers() {
    const handler = new AsyncEventHandler(counting, { args: [counts] });
    await handler.ready();
    const count = Number(process.argv[3]);
    const churn = (times) => {
      for (let i = 0; i < times; i++) new OneShotTimer(1e6, handler).start().destroy();
    };
    churn(count / 10);
    const before = mib();
    churn(count);
    const after = mib();
    return { rss: after.rss - before.rss, heap: after.heap - before.heap, records: tops()[0] };
  },

  async dropped() {
    for (let round = 0; round < 20; round++) {
      for (let i = 0; i < 500; i++) {
        const cells = new Int32Array(new SharedArrayBuffer(4));
        const release = new PeriodicParameters(
          null,
          10,
          null,
          null,
          null,
          AsyncEventHandler.local(() => {}),
        );
        const event = new AsyncEvent();
        event.addHandler(AsyncEventHandler.local(() => {}));
        event.addHandler(AsyncEventHandler.local(() => {}));
        new AsyncEventHandler(counting, { args: [cells], name: 'dropped', release });
      }
      for (let pass = 0; pass < 3; pass++) await setImmediate(globalThis.gc());
    }
    return tops();
  },

  async leftByThreads() {
    for (let i = 0; i < 6; i++) new RealtimeThread(makeTimers, { args: [5000] }).start().join();
    return tops();
  },

  full() {
    const timers = [];
    try {
      for (;;) timers.push(new OneShotTimer(1));
    } catch ({ name, code, message }) {
      timers.pop().destroy();
      return { name, code, message, made: timers.length + 1, again: new OneShotTimer(1).isRunning() };
    }
  },
};

console.log(JSON.stringify(await SCENARIOS[process.argv[2]]()));
