import { task } from 'escapement';

export const square = task(import.meta.url, (n) => n * n);
export const flags = task(import.meta.url, () => [globalThis.preloaded, process.argv.slice(2)]);
