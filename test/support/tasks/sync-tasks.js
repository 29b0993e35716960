import { readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { Lock, RealtimeThread, RTInterrupted, select, shareable, task, TimeoutError } from 'escapement';
import { memory } from '../../../dist/internals.js';
import { withTrap } from '../control/atomic-breakpoint.js';

const define = (fn) => task(import.meta.url, fn);

/** Calls each method named in `commands` on `targets`, and replies with the result, or the error's name and message. */
export const serveCalls = define(async (commands, replies, targets) => {
  for (const [target, method, ...args] of commands) {
    try {
      const result =
        target === null ? THREAD_METHODS[method](targets, ...args) : await targets[target][method](...args);
      replies.post({ result });
    } catch ({ name, message }) {
      replies.post({ error: name, message });
    }
  }
});

const THREAD_METHODS = {
  urgency: () =>
    Atomics.load(memory.control, memory.slotAt(memory.slotOf(memory.selfId())) + memory.SlotWord.URGENCY) +
    14,
  nice: () => Number(readFileSync('/proc/thread-self/stat', 'latin1').split(') ').at(-1).split(' ')[16]),
  interrupted: () => RealtimeThread.interrupted(),
  select: (targets, ...names) => select(names.map((name) => targets[name])).item,
};

export const acquireAndLog = define((sync, log, label) => {
  sync.acquire();
  log.post(label);
  sync.release();
});

export const acquireAndLogAsync = define(async (sync, log, label) => {
  const acquired = sync.acquireAsync();
  log.post('waiting');
  await acquired;
  log.post(label);
  sync.release();
});

export const reacquireInLoopAsync = define(async (sync, cells) => {
  while (Atomics.load(cells, 1) === 0) {
    await sync.acquireAsync();
    Atomics.add(cells, 0, 1);
    RealtimeThread.sleep(1);
    sync.release();
  }
});

export const keepLock = define((lock, log) => (lock.acquire(), log.post(lock.isHeld())));

export const awaitAndLog = define((lock, condition, log, label) =>
  lock.run(() => {
    condition.await();
    log.post(label);
  }),
);

/** Waits on the condition and then stays alive, because this thread's death would make other waiters check again. */
export const awaitAndStayAlive = define((lock, condition, log) => {
  try {
    lock.run(() => condition.await());
  } catch ({ name }) {
    log.post(name);
  }
  RealtimeThread.sleep(3.6e6);
});

export const acquireAsyncThenBlock = define((lock) => {
  void lock.acquireAsync();
  RealtimeThread.sleep(3.6e6);
});

export const stallOnWaking = define((sync) => {
  const { wait } = Atomics;
  Atomics.wait = (...args) => (wait(...args), wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
  sync.acquire();
});

/** Spins for ever just after it has cleared LENDS_TO. */
export const stallAsLoanEnds = define((lock, log) => {
  const [{ exchange }, at] = [
    Atomics,
    memory.slotAt(memory.slotOf(memory.selfId())) + memory.SlotWord.LENDS_TO,
  ];
  Atomics.exchange = (words, index, value) => {
    const before = exchange(words, index, value);
    if (words === memory.control && index === at && value === 0) for (log.post(true); ;);
    return before;
  };
  lock.acquire();
});

/** Releases and at once reacquires `sync`, until `cells[1]` is set. */
export const reacquireInLoop = define((sync, cells) => {
  while (Atomics.load(cells, 1) === 0) {
    sync.acquire();
    Atomics.store(cells, 0, 1);
    RealtimeThread.sleep(1);
    sync.release();
  }
});

function expected(error, signal) {
  if (!(error instanceof RTInterrupted || error instanceof TimeoutError || error === signal?.reason))
    throw error;
  return false;
}

/**
 * Acquires `sync` `count` times, by every method, despite interrupts, timeouts and aborts. `cells` holds a non-atomic
 * counter, the number of threads inside, and the maximum of that number.
 */
export const acquireUnderStress = define(async (sync, cells, count, seed) => {
  let failures = 0;
  for (let passed = 0; passed < count;) {
    seed = (Math.imul(seed, 1103515245) + 12345) >>> 0;
    const [method, stop] = [(seed >>> 16) % 16, new AbortController()];
    let acquired = true;
    try {
      if (method === 0) await sync.acquireAsync({ timeout: 0.05 });
      else if (method === 1)
        await (setImmediate().then(() => stop.abort()), sync.acquireAsync({ signal: stop.signal }));
      else if (method < 8) acquired = sync.attempt((method - 2) * 0.01);
      else sync.acquire();
    } catch (error) {
      acquired = expected(error, stop.signal);
    }
    if (!acquired) {
      failures++;
      continue;
    }
    const inside = Atomics.add(cells, 1, 1) + 1;
    for (let peak; (peak = Atomics.load(cells, 2)) < inside;) Atomics.compareExchange(cells, 2, peak, inside);
    const before = cells[0];
    if (method === 15) Atomics.wait(cells, 3, 0, 0.02);
    cells[0] = before + 1;
    Atomics.sub(cells, 1, 1);
    sync.release();
    passed++;
  }
  return failures;
});

export const takeInOrder = define((locks, rounds, seed) => {
  for (let round = 0; round < rounds; round++) {
    seed = (Math.imul(seed, 1103515245) + 12345) >>> 0;
    const chosen = locks.filter((_, i) => (seed >>> (12 + i)) & 1);
    // When it takes locks out of order it uses a timeout, so that cannot deadlock either.
    if (round % 5 === 4 && chosen.length > 1) {
      chosen.at(-1).run(() => chosen[0].attempt(0.05) && chosen[0].release());
      continue;
    }
    for (const lock of chosen) lock.acquire();
    for (const lock of round % 2 === 0 ? chosen : chosen.toReversed()) lock.release();
  }
});

const SCRIPTS = {
  release: ({ sync }, trap) => (sync.acquire(), (gate) => (gate(), trap(() => sync.release()))),
  acquire:
    ({ sync }, trap) =>
    (gate) => (gate(), trap(() => sync.acquire())),
  /** The thread blocks for ever as soon as it wakes. */
  sleepAfterWaking:
    ({ lock, condition }, trap, ready) =>
    (gate) => {
      const { wait } = Atomics;
      gate();
      lock.acquire();
      ready.post(true);
      Atomics.wait = (...args) => (wait(...args), wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
      condition.await();
    },
  arrive:
    ({ barrier }, trap) =>
    (gate) => (gate(), trap(() => barrier.await())),
};

/**
 * Prepares `script`, posts to `ready`, waits for an item from `go`, and makes its call with the trap set. The thread
 * then stays alive.
 */
export const runTrapped = define((script, targets, trap, ready, go) => {
  const act = SCRIPTS[script](targets, (call) => withTrap(trap, call), ready);
  ready.post(true);
  act(() => go.fetch());
  go.fetch();
});

export const awaitBarrierRounds = define((barrier, cells, party, rounds) => {
  const arrivalIndexes = [];
  for (let round = 1; round <= rounds; round++) {
    cells[party] = round;
    arrivalIndexes.push(barrier.await());
    if (cells.some((each) => each !== round)) throw new Error(`Round ${round}: ${cells}`);
    barrier.await();
  }
  return arrivalIndexes;
});

export const moveItems = define((lock, from, to, count) => {
  for (let i = 0; i < count; i++) lock.run(() => to.post(from.fetch()));
});

export const countBoth = define((lock, a, b, stop) => {
  const totals = new Set();
  while (Atomics.load(stop, 0) === 0) totals.add(lock.run(() => a.currentSize() + b.currentSize()));
  return totals;
});

export const NamedLock = shareable(
  import.meta.url,
  class NamedLock extends Lock {
    guards = 'the account';
    describe() {
      return this.run(() => this.guards);
    }
  },
);
