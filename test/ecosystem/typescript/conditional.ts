import { isMainThread } from 'node:worker_threads';
import { task } from 'escapement';

export const mainOnly = isMainThread ? task(import.meta.url, (n: number) => n) : null!;
export const other = task(import.meta.url, (n: number) => -n);
