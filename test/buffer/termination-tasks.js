// Tasks that run until they are terminated, and log their progress in shared memory.
import { task } from 'escapement';
import { makeItem, readItem } from './items.js';

export const postLogged = task(import.meta.url, (ready, buffer, sender, posted) => {
  ready.post(true);
  for (let number = 0; ; Atomics.store(posted, sender, ++number)) buffer.post(makeItem(sender, number));
});

/** The log is a count, and then a sender and a number for each item. */
export const fetchLogged = task(import.meta.url, (ready, buffer, log) => {
  ready.post(true);
  for (let count = 0; 2 * count + 2 < log.length; Atomics.store(log, 0, ++count)) {
    log.set(readItem(buffer.fetch()), 1 + 2 * count);
  }
  for (;;);
});
