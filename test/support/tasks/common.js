import { RealtimeThread, select, task } from 'escapement';
import { withTrap } from '../control/atomic-breakpoint.js';

const here = import.meta.url;

export const identity = task(here, (value) => value);
export const call = task(here, (object, method, ...args) => object[method](...args));
export const trapped = task(here, (trap, object, method, ...args) =>
  withTrap(trap, () => object[method](...args)),
);
export const collect = task(here, (buffer) => [...buffer]);
export const selectFrom = task(here, (buffers) => select(buffers).item);
export const sleep = task(here, (ms) => RealtimeThread.sleep(ms));
export const raise = task(here, (error) => {
  throw error;
});
export const spinForever = task(here, (started) => {
  started?.post('started');
  for (;;);
});
export const postRange = task(here, (out, count) => {
  for (let i = 0; i < count; i++) out.post(i);
});
/** Runs `[method, ...args]` calls on one object, and returns the last result. */
export const script = task(here, (object, calls) =>
  calls.map(([method, ...args]) => object[method](...args)).at(-1),
);
