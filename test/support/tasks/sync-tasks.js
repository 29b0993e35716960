import { readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { Lock, RealtimeThread, RTInterrupted, select, shareable, task, TimeoutError } from 'escapement';
import { memory } from '../../../dist/internals.js';
import { withTrap } from '../control/atomic-breakpoint.js';

const define = (fn) => task(import.meta.url, fn);

/** Calls the methods that it is sent on `targets`, and answers with each result or the error's name and message. */
export const puppet = define(async (orders, replies, targets) => {
  for (const [target, method, ...args] of orders) {
    try {
      const result = target === null ? OWN[method](targets, ...args) : await targets[target][method](...args);
      replies.post({ result });
    } catch ({ name, message }) {
      replies.post({ error: name, message });
    }
  }
});

const OWN = {
  urgency: () =>
    Atomics.load(memory.control, memory.slotAt(memory.slotOf(memory.selfId())) + memory.SlotWord.URGENCY) +
    14,
  nice: () => Number(readFileSync('/proc/thread-self/stat', 'latin1').split(') ').at(-1).split(' ')[16]),
  interrupted: () => RealtimeThread.interrupted(),
  select: (targets, ...names) => select(names.map((name) => targets[name])).item,
};

export const passAndNote = define((sync, log, label) => {
  sync.acquire();
  log.post(label);
  sync.release();
});

export const passAndNoteAsync = define(async (sync, log, label) => {
  const acquired = sync.acquireAsync();
  log.post('waiting');
  await acquired;
  log.post(label);
  sync.release();
});

export const hogAsync = define(async (sync, cells) => {
  while (Atomics.load(cells, 1) === 0) {
    await sync.acquireAsync();
    Atomics.add(cells, 0, 1);
    RealtimeThread.sleep(1);
    sync.release();
  }
});

export const keepLock = define((lock, log) => (lock.acquire(), log.post(lock.isHeld())));

export const awaitAndNote = define((lock, condition, log, label) =>
  lock.run(() => {
    condition.await();
    log.post(label);
  }),
);

/** It lives on, since its own death would make other waiters look again. */
export const awaitAndStay = define((lock, condition, log) => {
  try {
    lock.run(() => condition.await());
  } catch ({ name }) {
    log.post(name);
  }
  RealtimeThread.sleep(3.6e6);
});

export const wishThenBlock = define((lock) => {
  void lock.acquireAsync();
  RealtimeThread.sleep(3.6e6);
});

export const stallOnWaking = define((sync) => {
  const { wait } = Atomics;
  Atomics.wait = (...args) => (wait(...args), wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
  sync.acquire();
});

/** Stops for good just after it has cleared LENDS_TO. */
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

/** Takes it again at once, each time, until told to stop. */
export const hog = define((sync, cells) => {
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

/** Passes `count` times, by every means and whatever befalls it. cells: a plain count, those inside, and the most of those. */
export const passThroughRain = define(async (sync, cells, count, seed) => {
  let failures = 0;
  for (let passed = 0; passed < count;) {
    seed = (Math.imul(seed, 1103515245) + 12345) >>> 0;
    const [way, stop] = [(seed >>> 16) % 16, new AbortController()];
    let acquired = true;
    try {
      if (way === 0) await sync.acquireAsync({ timeout: 0.05 });
      else if (way === 1)
        await (setImmediate().then(() => stop.abort()), sync.acquireAsync({ signal: stop.signal }));
      else if (way < 8) acquired = sync.attempt((way - 2) * 0.01);
      else sync.acquire();
    } catch (error) {
      acquired = expected(error, stop.signal);
    }
    if (!acquired) {
      failures++;
      continue;
    }
    const inside = Atomics.add(cells, 1, 1) + 1;
    for (let most; (most = Atomics.load(cells, 2)) < inside;) Atomics.compareExchange(cells, 2, most, inside);
    const before = cells[0];
    if (way === 15) Atomics.wait(cells, 3, 0, 0.02);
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
    // Out of order, it backs off, and so cannot deadlock either.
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
  /** It stops for good as soon as it wakes. */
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

/** Gets ready, says so, waits for the word, and makes its call in the trap. It then stays alive. */
export const victim = define((script, targets, trap, ready, go) => {
  const act = SCRIPTS[script](targets, (call) => withTrap(trap, call), ready);
  ready.post(true);
  act(() => go.fetch());
  go.fetch();
});

export const meetOften = define((barrier, cells, me, rounds) => {
  const places = [];
  for (let round = 1; round <= rounds; round++) {
    cells[me] = round;
    places.push(barrier.await());
    if (cells.some((each) => each !== round)) throw new Error(`Round ${round}: ${cells}`);
    barrier.await();
  }
  return places;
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
    guards = 'the till';
    describe() {
      return this.run(() => this.guards);
    }
  },
);
