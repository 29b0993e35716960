// The tasks that the pools in these tests run, selected by name.
import { threadId } from 'node:worker_threads';
import { move } from 'piscina';
import { Lock, RTEventBuffer } from 'escapement';
import { poolTask } from 'escapement/interop';
import { ParseError } from '../support/tasks/classes.js';

export default poolTask(({ object, method, args = [] }) => object[method](...args));

export const make = poolTask((first) => {
  const buffer = new RTEventBuffer(4, { topology: 'spsc' });
  buffer.post(first);
  return new Map([['made', [buffer, new Lock({ name: 'from the pool' })]]]);
});

export const fail = poolTask((thrown) => {
  throw thrown ?? Object.assign(new ParseError(7), { uncloneable() {} });
});

export const postLater = poolTask(({ buffer }) => void [1, 2, 3].map((n) => buffer.postAsync(n)));

export const linger = poolTask(({ outbox, inbox }) => (outbox.post('running'), inbox.fetchAsync()));

let movedBack;

export const bytesLeft = () => movedBack.byteLength;

export const moveBack = poolTask(({ buffer, bytes }) => {
  movedBack = bytes;
  const value = { buffer, bytes };
  const marked = {
    [Symbol.for('Piscina.transferable')]: bytes,
    [Symbol.for('Piscina.valueOf')]: value,
  };
  return move(marked);
});

const ENDINGS = {
  return: () => threadId,
  block: (inbox) => inbox.fetch(),
  exit: () => process.exit(3),
  throw: () =>
    new Promise(() =>
      setImmediate(() => {
        throw new Error('uncaught');
      }),
    ),
  'run out of memory'() {
    for (const heap = []; ;) heap.push(new Array(100_000).fill(heap.length));
  },
};

/** Takes a lock and one end of each of two SPSC buffers, and then ends in the way that `ending` names. */
export const hold = poolTask(({ lock, outbox, inbox, ending }) => {
  lock.acquire();
  inbox.tryFetch();
  outbox.post('holding');
  return ENDINGS[ending](inbox);
});

export const unwrapped = ({ n }) => n;
export const unwrappedFetch = ({ buffer }) => buffer.fetch();
