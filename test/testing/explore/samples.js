// Scenarios as users would write them, most of them wrong.
import assert from 'node:assert/strict';
import { scheduler, setImmediate, setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Clock, Future, Lock, Pool, RealtimeThread, RTEventBuffer, task } from 'escapement';
import { scenario } from 'escapement/testing';

const define = (definition) => scenario(import.meta.url, definition);
const cells = () => new Int32Array(new SharedArrayBuffer(8));
const idle = () => {};

export const counter = define((guarded) => {
  const add = (count) => Atomics.store(count, 0, Atomics.load(count, 0) + 1);
  const increment = ({ lock, count }) => (guarded ? lock.run(() => add(count)) : add(count));
  return {
    setup: () => ({ lock: new Lock(), count: cells() }),
    tasks: { 'a\n': increment, b: increment },
    check: ({ count }) => assert.equal(count[0], 2, 'An increment was lost.'),
  };
});

export const orders = define((forbidden) => ({
  setup: idle,
  tasks: { a: (_, note) => (note(1), note(2)), b: (_, note) => (note(3), note(4)) },
  check: (_, { history }) => assert.notEqual(history.map(({ value }) => value).join(''), forbidden),
}));

const takeIfAny = (buffer) => buffer.isEmpty() || buffer.fetch();

export const lookThenTake = define({
  setup: () => {
    const buffer = new RTEventBuffer();
    return (buffer.post(1), buffer);
  },
  tasks: { one: takeIfAny, two: takeIfAny },
});

/** Each task wrongly assumes that a Future which was not done will take its value. */
export const lookThenResolve = define(() => {
  const resolve = (future) => future.isDone() || assert.ok(future.resolve(1), 'It was settled meanwhile.');
  return { setup: () => new Future(), tasks: { one: resolve, two: resolve } };
});

export const forgetsToNotify = define({
  setup: cells,
  tasks: { setter: (flag) => Atomics.store(flag, 0, 1), waiter: (flag) => Atomics.wait(flag, 0, 0) },
});

export const spinLock = define({
  setup: cells,
  tasks: Object.fromEntries(
    ['a', 'b'].map((name) => [
      name,
      (flag) => {
        while (Atomics.compareExchange(flag, 0, 0, 1) !== 0);
        Atomics.store(flag, 0, 0);
      },
    ]),
  ),
});

/** Many of this scenario's points are in the probes that run before the clock advances. */
export const manyTimeouts = define(() => {
  const wait = (buffer) => {
    for (let i = 0; i < 300; i++) assert.equal(buffer.tryFetch(1000), null);
  };
  return { setup: () => new RTEventBuffer(), tasks: { a: wait, b: wait } };
});

/** The consumer wrongly assumes that an item always arrives within an hour. */
export const assumesNoTimeout = define((async) => ({
  setup: () => new RTEventBuffer(),
  tasks: {
    consumer: (buffer) => (async ? buffer.fetchAsync({ timeout: 3.6e6 }) : buffer.tryFetch(3.6e6).length),
    producer: async (buffer) => buffer.post(await setTimeout(1000, 'item')),
  },
}));

/** No item arrives, and one task may time out just as the other is about to sleep. */
export const bothGiveUp = define({
  setup: () => new RTEventBuffer(),
  tasks: { one: (buffer) => buffer.tryFetch(5), two: (buffer) => buffer.tryFetch(5) },
});

export const cleansUp = define({
  setup: () => ({ buffer: new RTEventBuffer(), open: cells() }),
  tasks: {
    worker({ buffer, open }) {
      Atomics.add(open, 0, 1);
      try {
        buffer.fetch();
      } finally {
        open[0]--;
      }
    },
    producer: ({ buffer }) => buffer.post(1),
  },
  check: ({ open }, { status }) => assert.ok(open[0] === 0 && status.worker !== 'blocked', status.worker),
});

const nothing = task(import.meta.url, idle);
const MISTAKES = {
  'starts a thread': { tasks: { a: () => new RealtimeThread(nothing).start(), b: idle } },
  'uses a Pool': { tasks: { a: () => new Pool().run(nothing), b: idle } },
  'shares a Pool': { setup: () => new Pool() },
  'has an unhandled rejection': {
    tasks: { a: () => (Promise.reject(new RangeError('unseen')), setTimeout(1)), b: idle },
  },
  'returns a function': { tasks: { a: () => idle, b: idle } },
  'blocks in its check': { check: () => new RTEventBuffer().fetch() },
  'throws in its setup': { setup: () => JSON.parse('{') },
  'has an async check': { check: async () => {} },
  'has one task': { tasks: { a: idle } },
  'keeps state outside': { tasks: { a: (_, note) => calls++ === 0 && (note(1), note(2)), b: idle } },
};
let calls = 0;

export const mistaken = define((mistake) => ({
  setup: idle,
  tasks: { a: idle, b: idle },
  ...MISTAKES[mistake],
}));

const CORRECT = {
  'polls under a lock': {
    setup: () => ({ lock: new Lock(), flag: cells() }),
    tasks: {
      poller({ lock, flag }) {
        while (!lock.run(() => flag[0]));
      },
      setter: ({ lock, flag }) => lock.run(() => (flag[0] = 1)),
    },
  },
  'polls on its event loop': {
    setup: cells,
    tasks: {
      async poller(flag) {
        globalThis.setTimeout(() => (flag[0] = 1), 1).refresh();
        while (flag[0] === 0) await setImmediate();
      },
      async waiter() {
        await promisify(globalThis.setTimeout)(1);
        await assert.rejects(scheduler.wait(9, { signal: AbortSignal.timeout(1) }), { name: 'AbortError' });
      },
    },
  },
  'sleeps until an absolute time': {
    setup: idle,
    tasks: {
      async: () => RealtimeThread.sleepAsync(Clock.getRealtimeClock().getTime().add(1, 500_000)),
      blocking: () => RealtimeThread.sleep(1.7),
    },
  },
  'ends holding a lock': {
    setup: () => new Lock(),
    tasks: { holder: (lock) => lock.acquire(), next: (lock) => lock.recover(idle) },
  },
  'starts while another is settling a Future': {
    setup: () => new Future(),
    tasks: { giver: (future) => future.resolve(1), taker: (future) => assert.equal(future.get(), 1) },
    check: (future) => assert.equal(future.get(), 1),
  },
  'notifies only at 0': {
    mayBlock: true,
    setup: () => cells().fill(2),
    tasks: {
      waiter(count) {
        for (let left; (left = Atomics.load(count, 0)) > 0;) Atomics.wait(count, 0, left);
      },
      counter: (count) => Atomics.sub(count, 0, 1) === 1 && Atomics.notify(count, 0),
    },
  },
};

export const correct = define((name) => CORRECT[name]);
export const correctNames = Object.keys(CORRECT);

export const checkThenRead = define({
  setup: () => cells().fill(1),
  tasks: {
    reader: (words) => assert.ok(Atomics.load(words, 0) === 0 || words[1] === 1),
    freer: (words) => (Atomics.store(words, 0, 0), (words[1] = 0)),
  },
});

export const failsAsItReturns = define({
  setup: idle,
  tasks: { a: () => [1].forEach(async () => assert.fail('unseen')), b: idle },
});
