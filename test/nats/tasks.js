// The tasks that the tests' servers serve.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { onThreadEnd, shareable, task } from 'escapement';

export const Point = shareable(import.meta.url, class Point {});
export const Refusal = shareable(import.meta.url, class Refusal extends RangeError {});

/** Tells a test's gate that this process has reached it, and waits for the gate's reply. */
async function waitAtGate(port, item) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.write(JSON.stringify({ pid: process.pid, item }));
  const [command] = await once(socket, 'data');
  socket.destroy();
  if (`${command}` === 'exit') process.exit(3);
  return `${command}`;
}

export const echo = task(import.meta.url, (item) => item);

/** Items in `held` stop at the gate. */
export const gated = task(import.meta.url, async (n, port, held) => {
  if (held.includes(n)) await waitAtGate(port, n);
  return n;
});

/** Runs any action in ACTIONS. The actions share one task, because a server creates a queue for each task. */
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
  /** Returns at once, and leaves the thread at the gate. */
  stayAtGate: (n, port) => void waitAtGate(port, n),
  cleanUpAtGate: (n, port) =>
    void onThreadEnd(async () => {
      if ((await waitAtGate(port, n)) === 'fail') throw new Error('The clean-up failed.');
    }),
  rejectAside: () => void Promise.reject(new SyntaxError('Aside.')),
  spin(n, at) {
    while (n === at);
    return n;
  },
  /**
   * Counts from `from` for ever. When closed, it stops at the gate, after a delay that is longer than a cancelled
   * running task is given.
   */
  async *count(from, port) {
    try {
      for (let n = from; ; n++) yield n;
    } finally {
      if (port !== undefined) await setTimeout(300).then(() => waitAtGate(port, from));
    }
  },
  /** Item 0 stops at the gate half-way. */
  async *halves(n, port, length) {
    for (let i = 0; i < length; i++) {
      if (n === 0 && i === length / 2) await waitAtGate(port, n);
      yield n * length + i;
    }
  },
  async lateChunk(size, port) {
    await waitAtGate(port, size);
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
