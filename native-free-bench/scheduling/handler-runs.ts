import { AsyncEvent, AsyncEventHandler, RTEventBuffer } from 'escapement';
import type { Side } from '../measure.ts';
import { countRun } from './tasks.ts';

/** A hundred events, each with a handler of its own, are fired in turn. Each handler counts its runs. */
export function handlerRuns(): Side {
  const done = new RTEventBuffer<number>(128);
  const memory = new SharedArrayBuffer(100 * 128);
  const subjects = Array.from({ length: 100 }, (_, i) => {
    const [event, tally] = [new AsyncEvent(), new Int32Array(memory, 128 * i, 2)];
    event.addHandler(new AsyncEventHandler(countRun, { args: [tally, done] }));
    return { event, tally };
  });
  return {
    run(count) {
      const used = subjects.slice(0, count);
      used.forEach(({ tally }, i) => tally.set([0, Math.ceil((count - i) / 100)]));
      for (let i = 0; i < count; i++) subjects[i % 100].event.fire();
      return used.reduce((runs) => runs + done.fetch(), 0);
    },
    close: async () => subjects.forEach(({ event }) => event.destroy()),
  };
}
