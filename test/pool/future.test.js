import { getEventListeners } from 'node:events';
import { attach, Future, move, Pool, RealtimeThread, RTInterrupted, share, shutdown } from 'escapement';
import { pool as internals } from '../../dist/internals.js';
import { blocked, range, rejection, start, test } from '../support/harness.js';
import { buffer, occupy } from './helpers.js';
import * as tasks from './tasks.js';

const CANCELLED = { name: 'AbortError', code: 'ABORT_ERR' };

/** Each gives a pending Future in one of its forms. */
const FORMS = {
  local: () => new Future(),
  shared: () => attach(share(new Future())),
  "a call's": () => new Pool({ workers: 1 }).submit(tasks.hold, [buffer(), buffer()]),
  "a shared call's": () => attach(share(FORMS["a call's"]())),
};

for (const [form, make] of Object.entries(FORMS)) {
  test(`${form} Future: the first outcome wins`, async (t) => {
    const [resolved, rejected, cancelled] = range(3).map(make);
    const waits = [resolved.getAsync(), rejection(rejected.getAsync()), rejection(cancelled.getAsync())];
    t.deepEqual([resolved.isDone(), resolved.then], [false, undefined]);
    t.deepEqual(
      [resolved.resolve({ n: 1 }), rejected.reject(new RangeError('No.')), cancelled.cancel()],
      [true, true, true],
    );
    for (const future of [resolved, rejected, cancelled])
      t.deepEqual(
        [future.isDone(), future.resolve(2), future.reject(2), future.cancel()],
        [true, false, false, false],
      );
    t.deepEqual([resolved.get(0), await waits[0], await resolved.getAsync()], [{ n: 1 }, { n: 1 }, { n: 1 }]);
    t.is(
      t.throws(() => rejected.get(), { instanceOf: RangeError }),
      await waits[1],
    );
    t.is(
      t.throws(() => cancelled.get(), CANCELLED),
      await waits[2],
    );
  });

  test(`${form} Future: a timeout, an abort and an interrupt end only the wait`, async (t) => {
    const [future, controller] = [make(), new AbortController()];
    for (const timeout of [0, 1]) {
      t.throws(() => future.get(timeout), { code: 'ERR_TIMEOUT' });
      await t.throwsAsync(future.getAsync({ timeout }), { code: 'ERR_TIMEOUT' });
    }
    const aborted = rejection(future.getAsync({ signal: controller.signal }));
    controller.abort('stop');
    t.is(await aborted, 'stop');
    RealtimeThread.currentThread().interrupt();
    t.throws(() => future.get(), { instanceOf: RTInterrupted });
    await t.throwsAsync(future.getAsync(5), { name: 'TypeError' });
    const { signal } = new AbortController();
    const last = future.getAsync({ signal, timeout: 1e9 });
    t.true(future.resolve('late'));
    t.deepEqual([await last, getEventListeners(signal, 'abort')], ['late', []]);
  });

  test(`${form} Future: other threads wait for it, and settle it`, async (t) => {
    const future = make();
    const early = future.getAsync();
    const waiters = [await blocked(start(tasks.getFuture, future)), start(tasks.getFutureAsync, future)];
    const value = 'x'.repeat(5000);
    t.true(start(tasks.callFuture, future, 'resolve', value).join());
    t.deepEqual([...waiters.map((thread) => thread.join()), await early], [value, value, value]);
    t.is(start(tasks.getFuture, future).join(), value);
  });
}

test('of threads that race to settle a Future, exactly one wins', async (t) => {
  const pool = new Pool({ workers: 2 });
  for (let repeat = 0; repeat < 100; repeat++) {
    const future = new Future();
    const rivals = [0, 1].map((n) => pool.run(tasks.callFuture, [future, 'resolve', n]));
    const wins = [...(await Promise.all(rivals)), future.resolve(2)];
    t.deepEqual(
      wins,
      [0, 1, 2].map((n) => n === future.get()),
    );
  }
});

test("a call's Future reaches other threads while the caller blocks, whatever the size of the result", async (t) => {
  const pool = new Pool({ workers: 1 });
  for (const size of [3, 2 ** 21]) {
    const { release } = await occupy(pool);
    const future = pool.submit(tasks.makeBytes, [size]);
    const thread = await blocked(start(tasks.getFuture, future));
    void release();
    t.deepEqual([thread.join().length, future.get().length], [size, size]);
  }
});

test('another thread cancels a call through its Future', async (t) => {
  const pool = new Pool({ workers: 1, grace: 1e9 });
  const [begun, log] = [buffer(), buffer()];
  const future = pool.submit(tasks.reportInterrupt, [begun, log]);
  await begun.fetchAsync();
  t.true(start(tasks.callFuture, future, 'cancel').join());
  t.throws(() => future.get(), CANCELLED);
  t.deepEqual(await log.fetchAsync(), ['RTInterrupted', true]);
});

test('a Future that another thread has carries only data, unless it was settled first', async (t) => {
  const pool = new Pool({ workers: 1 });
  const [early, late, log] = [new Future(), new Future(), buffer()];
  early.resolve(log);
  (await pool.run(tasks.getFuture, [early])).post('live');
  t.is(log.fetch(), 'live');
  share(late);
  t.throws(() => late.resolve(log), { code: 'ERR_NOT_CARRIABLE', message: /must be data/ });
  t.true(late.resolve({ bytes: move(new Uint8Array(2)) }));
  t.is(late.get().bytes.length, 2);

  const { release } = await occupy(pool);
  const call = pool.submit(tasks.makeShared);
  share(call);
  await release();
  t.throws(() => call.get(), { code: 'ERR_NOT_CARRIABLE' });
});

test("a call's Future fails for every holder when the pool ends", async (t) => {
  const future = FORMS["a shared call's"]();
  await shutdown({ timeout: 0 });
  t.throws(() => future.get(), { message: /shutdown\(\)/ });
});

test('the shared memory of a Future is reused once every holder has its outcome', async (t) => {
  const pool = new Pool({ workers: 1 });
  const roundTrip = async () => {
    const { release } = await occupy(pool);
    const call = pool.submit(tasks.identity, ['x'.repeat(1000)]);
    const dependent = pool.submit(tasks.getFuture, [call]);
    await release();
    t.is(dependent.get().length, 1000);
    return internals.memoryOf(pool).usedBytes();
  };
  const used = [];
  for (let repeat = 0; repeat < 20; repeat++) used.push(await roundTrip());
  t.is(used.at(-1), used[2]);
});
