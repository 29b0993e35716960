import {
  CountDown,
  LayeredSync,
  Lock,
  ObservableSync,
  RealtimeThread,
  RelativeTime,
  RTEventBuffer,
  RTInterrupted,
  Semaphore,
  Synchronized,
  TimeoutError,
} from 'escapement';
import { blocked, range, rejection, start, test, until } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';
import { reacquireInLoop, acquireAndLog, acquireUnderStress } from '../support/tasks/sync-tasks.js';

const words = (count) => new Int32Array(new SharedArrayBuffer(4 * count));

const EXCLUSIVE = {
  Lock: () => new Synchronized.Lock(),
  Semaphore: () => new Semaphore(1),
  'LayeredSync, exclusive outer': () => new LayeredSync(new Lock(), new Semaphore(5)),
  'LayeredSync, exclusive inner': () =>
    new LayeredSync(new Semaphore(9), new LayeredSync(new ObservableSync(), new Lock())),
};

/** Each function returns a Sync that this thread cannot acquire until `open` has been called. */
const UNAVAILABLE = {
  ...Object.fromEntries(
    Object.entries(EXCLUSIVE).map(([name, make]) => [
      name,
      async () => {
        const sync = make();
        const holder = startRemoteCaller([sync]);
        await holder.call(0, 'acquire');
        return { sync, open: () => holder.call(0, 'release') };
      },
    ]),
  ),
  CountDown: async () => {
    const sync = new CountDown(1);
    return { sync, open: () => startRemoteCaller([sync]).call(0, 'release') };
  },
};

for (const [name, makeUnavailable] of Object.entries(UNAVAILABLE)) {
  test(`${name}: any failure means not acquired, and a normal return means acquired`, async (t) => {
    const { sync, open } = await makeUnavailable();
    const other = startRemoteCaller([sync]);
    for (const timeout of [0, -1, -Infinity, new RelativeTime()]) {
      RealtimeThread.currentThread().interrupt();
      t.deepEqual([sync.attempt(timeout), RealtimeThread.interrupted()], [false, true]);
      await t.throwsAsync(sync.acquireAsync({ timeout }), { instanceOf: TimeoutError });
    }
    const before = performance.now();
    t.false(sync.attempt(3));
    await t.throwsAsync(sync.acquireAsync({ timeout: new RelativeTime(3) }), { message: /after 3 ms/ });
    t.true(performance.now() - before >= 6);
    t.throws(() => sync.attempt(NaN), { instanceOf: TypeError });
    await t.throwsAsync(sync.acquireAsync({ timeot: 1 }), { instanceOf: TypeError });

    const stop = new AbortController();
    const aborted = rejection(sync.acquireAsync({ signal: stop.signal }));
    stop.abort('enough');
    t.is(await aborted, 'enough');
    for (const call of [['acquire'], ['attempt', 1e9]]) {
      await other.begin(0, ...call);
      other.thread.interrupt();
      t.deepEqual([await other.reply(), await other.own('interrupted')], ['RTInterrupted', false]);
    }

    await open();
    t.is(await rejection(sync.acquireAsync({ signal: stop.signal })), 'enough');
    for (const call of [() => sync.acquire(), () => sync.attempt(1)]) {
      RealtimeThread.currentThread().interrupt();
      t.throws(call, { instanceOf: RTInterrupted });
    }
    for (const acquire of [
      () => sync.acquire(),
      () => t.true(sync.attempt(0)),
      () => t.true(sync.attempt(1)),
      () => sync.acquireAsync(),
    ]) {
      await acquire();
      t.is(await other.call(0, 'attempt', 0), name === 'CountDown');
      RealtimeThread.currentThread().interrupt();
      sync.release();
      t.true(RealtimeThread.interrupted());
    }
    t.true(await other.call(0, 'attempt', 0));
  });

  test(`${name}: a release on another thread lets blocking, timed and async waiters through`, async (t) => {
    const { sync, open } = await makeUnavailable();
    const [blocking, timed] = [startRemoteCaller([sync]), startRemoteCaller([sync])];
    await blocking.begin(0, 'acquire');
    await timed.begin(0, 'attempt', 1e9);
    const passes = [
      blocking.reply().then((result) => blocking.call(0, 'release').then(() => result)),
      timed.reply().then((result) => timed.call(0, 'release').then(() => result)),
      sync.acquireAsync().then(() => sync.release()),
    ];
    await open();
    t.deepEqual(await Promise.all(passes), [undefined, true, undefined]);
  });
}

test('ObservableSync: it is always acquired, and ignores interrupts', async (t) => {
  const sync = new ObservableSync();
  RealtimeThread.currentThread().interrupt();
  t.deepEqual(
    [sync.acquire(), sync.attempt(0), sync.attempt(5), await sync.acquireAsync({ timeout: 0 })],
    [undefined, true, true, undefined],
  );
  t.notThrows(() => sync.release());
  t.true(RealtimeThread.interrupted());
  t.throws(() => sync.attempt(NaN), { instanceOf: TypeError });
  t.is(await rejection(sync.acquireAsync({ signal: AbortSignal.abort('no') })), 'no');
});

async function stress(sync, count) {
  const cells = words(4);
  const threads = range(4).map((seed) => start(acquireUnderStress, sync, cells, count, seed));
  for (let n = 0; threads.some((thread) => thread.isAlive()); n++) {
    threads[n % 4].interrupt();
    await RealtimeThread.sleepAsync(0.1);
  }
  return { cells, failures: threads.reduce((sum, thread) => sum + thread.join(), 0) };
}

for (const name of ['Lock', 'Semaphore', 'LayeredSync, exclusive inner']) {
  test(`${name}: four threads get the exact total, despite constant interrupts, timeouts and aborts`, async (t) => {
    const sync = EXCLUSIVE[name]();
    const { cells, failures } = await stress(sync, 5000);
    t.deepEqual([cells[0], cells[2], failures > 0, sync.attempt(0)], [20_000, 1, true, true]);
  });
}

test('permits are conserved despite constant interrupts, timeouts and aborts', async (t) => {
  const [outer, inner] = [new Semaphore(3), new Semaphore(2)];
  const { cells } = await stress(new LayeredSync(outer, inner), 3000);
  t.deepEqual([outer.permits(), inner.permits(), cells[2] <= 2], [3, 2, true]);
});

for (const name of ['Lock', 'Semaphore']) {
  test(`${name}: waiters acquire in order of priority, and in FIFO order among equals`, async (t) => {
    const [sync, log] = [EXCLUSIVE[name](), new RTEventBuffer()];
    sync.acquire();
    for (const [label, priority] of [
      ['low', 5],
      ['first', 10],
      ['top', 14],
      ['second', 10],
      ['third', 10],
    ]) {
      await blocked(new RealtimeThread(acquireAndLog, { args: [sync, log, label], priority }).start());
    }
    sync.release();
    t.deepEqual(
      range(5).map(() => log.fetch()),
      ['top', 'first', 'second', 'third', 'low'],
    );
  });

  test(`${name}: a thread that reacquires at once starves neither a blocked nor an async waiter`, async (t) => {
    const [sync, cells] = [EXCLUSIVE[name](), words(2)];
    const loopers = range(2).map(() => start(reacquireInLoop, sync, cells));
    for (const acquire of range(20).map((n) => (n % 2 === 0 ? 'acquire' : 'acquireAsync'))) {
      await until(() => Atomics.exchange(cells, 0, 0) === 1);
      await sync[acquire]();
      Atomics.store(cells, 0, 0);
      sync.release();
    }
    Atomics.store(cells, 1, 1);
    t.deepEqual(
      loopers.map((thread) => thread.join()),
      [undefined, undefined],
    );
  });

  test(`${name}: an async waiter whose event loop is stuck does not hold the others up`, async (t) => {
    const [sync, log] = [EXCLUSIVE[name](), new RTEventBuffer()];
    const holder = startRemoteCaller([sync]);
    await holder.call(0, 'acquire');
    const waiting = sync.acquireAsync();
    await RealtimeThread.sleepAsync(3);
    await t.throwsAsync(sync.acquireAsync({ timeout: 1 }), { instanceOf: TimeoutError });
    const other = await blocked(start(acquireAndLog, sync, log, 'passed'));
    const released = holder.call(0, 'release');
    other.join();
    t.is(log.fetch(), 'passed');
    await Promise.all([released, waiting]);
  });
}

test('an uncontended acquire and release makes no notify call', (t) => {
  const [{ notify }, syncs] = [Atomics, [new Lock(), new Semaphore(1)]];
  let calls = 0;
  Atomics.notify = (...args) => (calls++, notify(...args));
  for (const sync of syncs) for (let i = 0; i < 10; i++) (sync.acquire(), sync.release());
  Atomics.notify = notify;
  t.is(calls, 0);
});

test('a Semaphore counts, from below 0 too, and one release can let several through', async (t) => {
  const semaphore = new Semaphore(-1);
  const waiters = range(3).map(() => startRemoteCaller([semaphore]));
  for (const waiter of waiters) await waiter.begin(0, 'acquire');
  semaphore.release();
  t.deepEqual([semaphore.permits(), semaphore.attempt()], [0, false]);
  semaphore.release(4);
  for (const waiter of waiters) await waiter.reply();
  t.throws(() => semaphore.release(2 ** 31 - 1), { instanceOf: RangeError });
  t.throws(() => semaphore.release(-1), { instanceOf: RangeError });
  t.is(semaphore.permits(), 1);
});

test('a CountDown opens at 0, and stays open', (t) => {
  const latch = new CountDown(2);
  latch.release();
  t.deepEqual([latch.attempt(), latch.currentCount(), latch.initialCount()], [false, 1, 2]);
  range(3).forEach(() => latch.release());
  t.deepEqual(
    [latch.attempt(), latch.attempt(), latch.currentCount(), new CountDown(0).attempt()],
    [true, true, 0, true],
  );
});

test('a LayeredSync shares one timeout, and releases in reverse', (t) => {
  const calls = [];
  const layer = (name, ms, passes) => ({
    acquire: () => calls.push(`${name} acquire`),
    attempt: (timeout) => (calls.push([name, timeout]), RealtimeThread.sleep(ms), passes),
    release: () => calls.push(`${name} release`),
  });
  t.false(new LayeredSync(layer('outer', 30, true), layer('inner', 0, false)).attempt(100));
  t.deepEqual([calls[0], calls[1][1] <= 70, calls[2]], [['outer', 100], true, 'outer release']);
  const both = new LayeredSync(layer('outer'), layer('inner'));
  both.acquire();
  both.release();
  t.deepEqual(calls.slice(3), ['outer acquire', 'inner acquire', 'inner release', 'outer release']);
  const permits = new Semaphore(1);
  t.throws(() => new LayeredSync(permits, new Lock()).release(), { code: 'ERR_ILLEGAL_STATE' });
  t.is(permits.permits(), 1);
});

test('bad arguments are refused', (t) => {
  for (const bad of [
    () => new Semaphore(),
    () => new CountDown('1'),
    () => new Lock({ name: 1 }),
    () => new LayeredSync(new Lock()),
  ]) {
    t.throws(bad, { instanceOf: TypeError });
  }
  for (const bad of [() => new Semaphore(0.5), () => new CountDown(-1)])
    t.throws(bad, { instanceOf: RangeError });
});
