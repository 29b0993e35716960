import { shareable, task } from 'escapement';
import { type Point, SCALE } from './units.ts';

interface Unused {
  lines: 'that vanish from the output';
}

export class Scaled extends Error {
  x: number = 0;
}
shareable(import.meta.url, Scaled);

function adder(amount: number): ((n: number) => number) & ReturnType<typeof task<(n: number) => number>> {
  return task(import.meta.url, (n: number) => n + amount);
}
export const addOne = adder(1);
export const addTwo = adder(2);

export const fail = task(import.meta.url, ({ x }: Point, _unused?: Unused): never => {
  throw Object.assign(new Scaled(`${typeof _unused}`), { x: x * SCALE }); // The tests name this line.
});
