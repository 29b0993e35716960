// Calls that wait for other calls of their own pool.
import { DeadlockError, Pool } from 'escapement';
import { range, test, until } from '../support/harness.js';
import { buffer, drain, occupy } from './helpers.js';
import * as tasks from './tasks.js';

test('Pool.current() is the pool inside a call, and null elsewhere', async (t) => {
  const pool = new Pool({ workers: 1 });
  t.deepEqual(
    [Pool.current(), await pool.run(tasks.getPoolAtLoad), await pool.run(tasks.poolState)],
    [null, null, true],
  );
});

for (const workers of [1, 3]) {
  test(`recursion by get() and by await finishes on ${workers} workers, and needs no more`, async (t) => {
    const pool = new Pool({ workers });
    for (const fib of [tasks.fib, tasks.fibAsync])
      t.deepEqual(
        await Promise.all(range(14).map((n) => pool.run(fib, [n]))),
        [0, 1, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233],
      );
    t.is(await pool.run(tasks.fork, ['exported', [2]]), 6);
    t.true(pool.stats().workers <= workers);
  });
}

test('async recursion goes depth first, and siblings start in order', async (t) => {
  const pool = new Pool({ workers: 1 });
  const log = buffer();
  await Promise.all(range(3).map(() => pool.run(tasks.fibAsync, [12])));
  t.is(await pool.run(tasks.getMostOpen), 11);
  await pool.run(tasks.forkMany, ['post', range(5).map((n) => [log, n])]);
  t.deepEqual(drain(log), range(5));
});

test('a call that awaits its pool takes up no concurrency, but the calls that it has made do', async (t) => {
  const pool = new Pool({ workers: 1, concurrency: 2 });
  const [begun, gate] = [buffer(), buffer()];
  const result = pool.run(tasks.forkMany, ['holdAsync', range(5).map(() => [begun, gate])]);
  await until(() => begun.currentSize() === 2);
  t.is(pool.stats().queued, 3);
  gate.postMany(range(5));
  t.deepEqual(await result, range(5));
});

test("a call that is made by another has that call's priority", async (t) => {
  const pool = new Pool({ workers: 1 });
  const log = buffer();
  const { release } = await occupy(pool);
  const results = [
    pool.run(tasks.post, [log, 'usual'], { priority: 20 }),
    pool.run(tasks.forkAsync, ['post', [log, 'child']], { priority: 30 }),
  ];
  await Promise.all([release(), ...results]);
  t.deepEqual(drain(log), ['child', 'usual']);
});

test('a worker that is blocked in get() runs other calls, but not one that could wait for it', async (t) => {
  const pool = new Pool({ workers: 2 });
  const [begun, gate] = [buffer(), buffer()];
  await pool.ready(tasks.whichThread, tasks.getFuture);
  const slow = pool.submit(tasks.hold, [begun, gate]);
  await begun.fetchAsync();
  const waiter = pool.submit(tasks.getAfter, [begun, slow]);
  const waitersThread = await begun.fetchAsync();
  t.is(await pool.run(tasks.whichThread), waitersThread);
  const dependent = pool.submit(tasks.getFuture, [waiter]);
  t.throws(() => dependent.get(20), { code: 'ERR_TIMEOUT' });
  t.is(pool.stats().queued, 1);
  gate.post('done');
  t.is(dependent.get(), 'done');
});

test('get() on an async call, or far down a chain of calls, is served by a spare worker', async (t) => {
  const pool = new Pool({ workers: 1 });
  t.deepEqual(await Promise.all([1, 2].map((n) => pool.run(tasks.fork, ['addLater', [n, 1]]))), [2, 3]);
  t.is(await pool.run(tasks.countDown, [2500]), 2500);
  await until(() => pool.stats().workers === 1);
});

test('a wait that could never end is a DeadlockError', async (t) => {
  const pool = new Pool({ workers: 1 });
  const deadlock = (message) => ({ instanceOf: DeadlockError, message });
  t.is(await pool.run(tasks.fork, ['add', [1, 1], { key: 'other' }], { key: 'own' }), 2);
  await t.throwsAsync(
    pool.run(tasks.fork, ['add', [1, 1], { key: 'own' }], { key: 'own' }),
    deadlock(/same key/),
  );
  await t.throwsAsync(
    pool.run(tasks.forkAsync, ['add', [1, 1], { key: 'own' }], { key: 'own' }),
    deadlock(/same key/),
  );
  await t.throwsAsync(
    pool.run(tasks.fork, ['addLater', [1, 1], { key: 'k' }]),
    deadlock(/cannot run an async task/),
  );
  await t.throwsAsync(
    pool.run(tasks.fork, ['plainPromise']),
    deadlock(/declare a task that returns a promise `async`/),
  );
  t.is(await pool.run(tasks.fork, ['plainPromise']), 5);
});

test('cancelling a call cancels the calls that it awaits, and costs no worker', async (t) => {
  const pool = new Pool({ workers: 1, concurrency: 3, grace: 1e9 });
  const [begun, log] = [buffer(), buffer()];
  const parent = pool.submit(tasks.forkMany, ['reportAbort', range(2).map(() => [begun, log])]);
  await until(() => begun.currentSize() === 2);
  parent.cancel();
  t.deepEqual([await log.fetchAsync(), await log.fetchAsync()], ['AbortError', 'AbortError']);
  await until(() => pool.stats().busy === 0);
  t.like(pool.stats(), { failed: 3, replaced: 0 });
});

test('cancelling a call stops its descendants, even one that has the thread', async (t) => {
  const pool = new Pool({ workers: 1, grace: 1e9 });
  const begun = buffer();
  for (const how of ['get', 'await']) {
    const root = pool.submit(tasks.forkEndlessly, [how, 2, begun]);
    await begun.fetchAsync();
    root.cancel();
    await until(() => pool.stats().busy + pool.stats().queued === 0);
  }
  t.like(pool.stats(), { completed: 0, failed: 10, replaced: 0 });
});

test('the interrupt and the grace of a cancelled call do not reach an unrelated call on top of it', async (t) => {
  const pool = new Pool({ workers: 2, grace: 0 });
  const begun = buffer();
  await pool.ready(tasks.hold, tasks.getAfter);
  const slow = pool.submit(tasks.hold, [begun, buffer()]);
  await begun.fetchAsync();
  const outer = pool.submit(tasks.getAfter, [begun, slow]);
  const outersThread = await begun.fetchAsync();
  const onTop = await occupy(pool);
  t.true(outer.cancel());
  // This timeout shows that the manager has seen the cancellation, and the end of the grace.
  await t.throwsAsync(new Pool({ workers: 1, grace: 0 }).run(tasks.spinForEver, [], { timeout: 30 }));
  t.deepEqual([onTop.threadId, await onTop.release('undisturbed')], [outersThread, 'undisturbed']);
});

test('a blocked worker runs, or else fails, a call of its own that its wait depends on', async (t) => {
  const pool = new Pool({ workers: 1 });
  // Under a key it takes no unrelated call, and the spare worker's call awaits one that is bound to it.
  const viaSpare = (name) => pool.run(tasks.fork, ['awaitKeyed', [name]], { key: 'outer' });
  t.is(await viaSpare('add'), 2);
  await t.throwsAsync(viaSpare('addLater'), { instanceOf: DeadlockError, message: /bound to one worker/ });
});

test('a keyed call that was given a Future waits until the worker is no longer blocked', async (t) => {
  const pool = new Pool({ workers: 2 });
  const [begun, gate] = [buffer(), buffer()];
  const keyedThread = await pool.run(tasks.whichThread, [], { key: 'mine' });
  const slow = pool.submit(tasks.hold, [begun, gate], { key: 'other' });
  await begun.fetchAsync();
  const waiter = pool.submit(tasks.getAfter, [begun, slow]);
  t.is(await begun.fetchAsync(), keyedThread);
  const dependent = pool.submit(tasks.getFuture, [waiter], { key: 'mine' });
  t.throws(() => dependent.get(20), { code: 'ERR_TIMEOUT' });
  gate.post('done');
  t.is(dependent.get(), 'done');
});

test('a cancelled call that returns at once leaves no children behind', async (t) => {
  const pool = new Pool({ workers: 1 });
  const [begun, log] = [buffer(), buffer()];
  for (let repeat = 0; repeat < 40; repeat++) {
    const parent = pool.submit(tasks.forkAndPoll, [begun, log]);
    begun.fetch();
    parent.cancel();
  }
  await pool.close();
  t.deepEqual(drain(log), []);
});
