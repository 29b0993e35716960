import { isMainThread } from 'node:worker_threads';
import { task } from 'escapement';

const times = (factor) => task(import.meta.url, (n) => n * factor);
let calls = 0;

export const mainOnly = isMainThread ? times(2) : null;
export const everywhere = times(3);
export const inLoop = [4, 5].map(times);
export const fewerHere = (isMainThread ? [7] : [6, 7]).map(times);
export const moreHere = (isMainThread ? [8, 9] : [9]).map(times);
export const makeLate = () => task(import.meta.url, () => 'late');
export const hidden = { counter: task(import.meta.url, () => ++calls) };
