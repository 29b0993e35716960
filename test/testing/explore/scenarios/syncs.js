import assert from 'node:assert/strict';
import { CondVar, CyclicBarrier, Lock, RealtimeThread, Semaphore } from 'escapement';
import { scenario } from 'escapement/testing';

const cells = () => new Int32Array(new SharedArrayBuffer(4));
const hasKilled = (status) => Object.values(status).includes('killed');

/** Resolves with the result of `action`, or with the name of its error if that name is in `names`. */
async function tolerating(names, action) {
  try {
    return await action();
  } catch (error) {
    if (names.includes(error.name)) return error.name;
    throw error;
  }
}

const ACQUIRE_METHODS = {
  blocking: (sync) => (sync.acquire(), true),
  timed: (sync) => sync.attempt(5),
  urgent: (sync) => (RealtimeThread.currentThread().setPriority(30), sync.acquire(), true),
  async: (sync) => sync.acquireAsync().then(() => true),
  timedAsync: (sync) => sync.acquireAsync({ timeout: 5 }).then(() => true),
};

const criticalSection = (method) => async (sync, note) => {
  const outcome = await tolerating(['TimeoutError', 'OwnerDiedError'], () => ACQUIRE_METHODS[method](sync));
  if (outcome === 'OwnerDiedError') return sync.recover(() => (note('recovered'), note('out')));
  if (outcome !== true) return;
  note('in');
  note('out');
  sync.release();
};

const tasksFor = (methods) =>
  Object.fromEntries(methods.map((method, i) => [`${method}${i}`, criticalSection(method)]));

export const lock = scenario(import.meta.url, (...methods) => ({
  setup: () => new Lock(),
  tasks: tasksFor(methods),
  check(lock, { history, status }) {
    let inside = null;
    for (const { task, value } of history) {
      if (value === 'in') assert.equal(inside, null, `${task} entered while ${inside} was inside.`);
      if (value === 'recovered')
        assert.ok(hasKilled(status) && (inside === null || status[inside] === 'killed'));
      inside = value === 'out' ? null : task;
    }
    if (!hasKilled(status)) assert.ok(lock.attempt(0), 'The lock was left held.');
    else if (inside !== null) assert.throws(() => lock.attempt(0), { name: 'OwnerDiedError' });
  },
}));

export const semaphore = scenario(import.meta.url, (permits, ...methods) => ({
  mayBlock: true,
  setup: () => new Semaphore(permits),
  tasks: tasksFor(methods),
  check(semaphore, { history, status }) {
    let inside = 0;
    for (const { value } of history)
      assert.ok((inside += value === 'in' ? 1 : -1) <= permits, 'More tasks entered than there are permits.');
    const killed = Object.values(status).filter((each) => each === 'killed').length;
    const missing = permits - semaphore.permits();
    assert.ok(missing >= inside && missing <= killed, `${missing} permits are missing.`);
    assert.ok(
      semaphore.permits() === 0 || !Object.values(status).includes('blocked'),
      'A task is blocked although a permit is free.',
    );
  },
}));

export const lockOrder = scenario(import.meta.url, (crossed) => {
  const nest = (outer, inner) =>
    tolerating(['DeadlockError', 'OwnerDiedError'], () => outer.run(() => inner.run(() => 'both')));
  return {
    setup: () => [new Lock(), new Lock()],
    tasks: { first: ([a, b]) => nest(a, b), second: ([a, b]) => (crossed ? nest(b, a) : nest(a, b)) },
    check: (_, { results }) =>
      assert.ok(Object.values(results).filter((each) => each === 'DeadlockError').length <= Number(crossed)),
  };
});

/** One item and one signal, for two consumers. */
export const condition = scenario(import.meta.url, (method) => {
  const takeOne = (items) => Atomics.load(items, 0) > 0 && Atomics.sub(items, 0, 1) > 0;
  const consumers = {
    blocking: ({ lock, ready, items }) =>
      lock.run(() => {
        while (!takeOne(items)) ready.await();
      }),
    timed: ({ lock, ready, items }) =>
      lock.run(() => takeOne(items) || (ready.timedwait(5) && takeOne(items))),
    async: ({ lock, ready, items }) =>
      lock.runAsync(async () => {
        while (!takeOne(items)) await ready.awaitAsync();
      }),
  };
  const orDeath = (task) => (state) => tolerating(['OwnerDiedError'], () => task(state));
  return {
    mayBlock: true,
    setup() {
      const lock = new Lock();
      return { lock, ready: new CondVar(lock), items: cells() };
    },
    tasks: {
      first: orDeath(consumers[method]),
      second: orDeath(consumers.blocking),
      producer: orDeath(({ lock, ready, items }) =>
        lock.run(() => (Atomics.add(items, 0, 1), ready.signal())),
      ),
    },
    check: ({ items }, { status }) =>
      assert.ok(
        items[0] === 0 || !Object.values(status).includes('blocked'),
        'A consumer is blocked although there is an item.',
      ),
  };
});

export const barrier = scenario(import.meta.url, () => {
  const party = (meet) => (barrier, note) => (
    note('arrives'),
    tolerating(['BrokenBarrierError', 'TimeoutError'], () => meet(barrier))
  );
  return {
    mayBlock: true,
    setup: () => new CyclicBarrier(3),
    tasks: {
      blocking: party((b) => b.await()),
      timed: party((b) => b.await(5)),
      async: party((b) => b.awaitAsync()),
    },
    check(barrier, { results, status, history }) {
      const arrivalIndexes = Object.values(results).filter((each) => typeof each === 'number');
      assert.equal(new Set(arrivalIndexes).size, arrivalIndexes.length);
      assert.ok(
        arrivalIndexes.length === 0 || history.length === 3,
        'A party passed before all had arrived.',
      );
      assert.ok(hasKilled(status) || [0, 3].includes(arrivalIndexes.length), 'Only some parties passed.');
      if (Object.values(status).includes('blocked'))
        assert.ok(arrivalIndexes.length === 0 && !Object.values(results).some(Boolean));
    },
  };
});
