import { task } from 'escapement';

/** A fixed amount of work. Watching the clock instead would count the time that other processes take as work done. */
export const fixedWork = task(import.meta.url, ([id, steps]: number[]) => {
  let state = id + 1;
  for (let i = 0; i < steps; i++) state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + i;
  return [id, state];
});
