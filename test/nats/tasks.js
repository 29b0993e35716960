// What the tests' servers serve.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { shareable, task } from 'escapement';

export const Point = shareable(import.meta.url, class Point {});
export const Refusal = shareable(import.meta.url, class Refusal extends RangeError {});

/** Tells a test's gate that this process has got here, and waits for the gate's word. */
async function pass(port, item) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.write(JSON.stringify({ pid: process.pid, item }));
  const [word] = await once(socket, 'data');
  socket.destroy();
  if (`${word}` === 'exit') process.exit(3);
}

export const echo = task(import.meta.url, (item) => item);

/** Items in `held` stop at the gate. */
export const gated = task(import.meta.url, async (n, port, held) => {
  if (held.includes(n)) await pass(port, n);
  return n;
});

/** The other things that the tests need, in one task, since a server makes a queue for each. */
export const act = task(import.meta.url, (item, action, ...args) => ACTIONS[action](item, ...args));

const ACTIONS = {
  add: (n, more) => n + more,
  isMultiple: (n, of) => (n % of === 0 ? 'yes' : 0),
  spoil: (bytes) => bytes.fill(0),
  repeat: (n) => Array(n).fill(n),
  bytes: (size) => new Uint8Array(size),
  makeFunction: () => () => {},
  throwIt(item) {
    throw item;
  },
  throwLong(size) {
    throw new TypeError('x'.repeat(size));
  },
  refuse(n, at) {
    if (n !== at) return n;
    throw Object.assign(new Refusal(`No ${n}.`, { cause: new Error('Why.') }), { code: 'E_NO', retry() {} });
  },
  rejectAside: () => void Promise.reject(new SyntaxError('Aside.')),
  spin(n, at) {
    while (n === at);
    return n;
  },
  /** Counts from `from` for ever, and says at the gate when it is closed, which takes longer than a running task gets. */
  async *count(from, port) {
    try {
      for (let n = from; ; n++) yield n;
    } finally {
      if (port !== undefined) await setTimeout(300).then(() => pass(port, from));
    }
  },
  /** Item 0 stops at the gate half-way. */
  async *halves(n, port, length) {
    for (let i = 0; i < length; i++) {
      if (n === 0 && i === length / 2) await pass(port, n);
      yield n * length + i;
    }
  },
  async lateChunk(size, port) {
    await pass(port, size);
    return [new Uint8Array(size)];
  },
  *chunks(count, size) {
    for (let i = 0; i < count; i++) yield new Uint8Array(size).fill(i);
  },
  async poison(n, at) {
    if (n === at) process.kill(process.pid, 'SIGKILL');
    return n;
  },
};

export const hidden = () => 'This is no task.';

const oddlyNamed = task(import.meta.url, (n) => -n);
export { oddlyNamed as 'a.b *>\r\n/../é' };
