// What the server in the recorded conversations serves.
import { shareable, task } from 'escapement';

export const Point = shareable(import.meta.url, class Point {});
export const Refusal = shareable(import.meta.url, class Refusal extends RangeError {});

const ACTIONS = {
  echo: (item) => item,
  repeat: (text, count) => [text.repeat(count)],
  throw: (item) => Promise.reject(item),
  hang: () => new Promise(() => setInterval(() => {}, 2 ** 30)),
  exit: () => process.exit(3),
};

// The records hold a hash of this function's source, so it must stay as it is.
const act = task(import.meta.url, (item, action, ...args) => ACTIONS[action](item, ...args));

// The name of its queue drops the punctuation, and keeps only 32 letters and digits.
export { act as 'a task.*> with é, and a name of over 32 letters and digits' };
