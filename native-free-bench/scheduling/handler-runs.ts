import { AsyncEvent, AsyncEventHandler, RTEventBuffer } from 'escapement';
import type { Side } from '../measure.ts';
import { countRun } from './tasks.ts';

/** Fires a hundred events round-robin. Each event has its own handler, which counts its runs. */
export function handlerRuns(): Side {
  const done = new RTEventBuffer<number>(128);
  const memory = new SharedArrayBuffer(100 * 128);
  const sources = Array.from({ length: 100 }, (_, i) => {
    const [event, counters] = [new AsyncEvent(), new Int32Array(memory, 128 * i, 2)];
    event.addHandler(new AsyncEventHandler(countRun, { args: [counters, done] }));
    return { event, counters };
  });
  return {
    run(count) {
      const used = sources.slice(0, count);
      used.forEach(({ counters }, i) => counters.set([0, Math.ceil((count - i) / 100)]));
      for (let i = 0; i < count; i++) sources[i % 100].event.fire();
      return used.reduce((runs) => runs + done.fetch(), 0);
    },
    close: async () => sources.forEach(({ event }) => event.destroy()),
  };
}
