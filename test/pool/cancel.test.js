// Aborts, timeouts and the grace.
import { getEventListeners, once } from 'node:events';
import { BroadcastChannel } from 'node:worker_threads';
import { Pool, task, TimeoutError } from 'escapement';
import { range, rejection, test, until } from '../support/harness.js';
import { buffer, drain, occupy } from './helpers.js';
import * as tasks from './tasks.js';

const PATIENT = { workers: 1, grace: 1e9 };

/** Starts a task that posts to its first argument, and aborts it once it has. Resolves with the thread that ran it. */
async function abortWhenBegun(t, pool, each, ...args) {
  const [begun, controller] = [buffer(), new AbortController()];
  const result = pool.run(each, [begun, ...args], { signal: controller.signal });
  const threadId = await begun.fetchAsync();
  controller.abort('enough');
  t.is(await rejection(result), 'enough');
  return threadId;
}

test('a call that is aborted before it starts never runs', async (t) => {
  const pool = new Pool(PATIENT);
  const [log, controller] = [buffer(), new AbortController()];
  const { signal } = controller;
  const { release } = await occupy(pool);
  const aborted = range(30).map((n) =>
    rejection(pool.run(tasks.post, [log, n], { signal, key: n % 3 || undefined })),
  );
  const kept = pool.run(tasks.post, [log, 'kept'], { key: 1 });
  t.is(getEventListeners(signal, 'abort').length, 1);
  controller.abort();
  t.like(pool.stats(), { queued: 1, failed: 30 });
  aborted.push(rejection(pool.run(tasks.post, [log, 'late'], { signal })));
  t.deepEqual(new Set(await Promise.all(aborted)), new Set([signal.reason]));
  await release();
  await kept;
  t.deepEqual([drain(log), getEventListeners(signal, 'abort')], [['kept'], []]);
});

test('a running call is interrupted and its signal aborts, and it keeps its worker', async (t) => {
  const pool = new Pool(PATIENT);
  const log = buffer();
  const threads = [
    await abortWhenBegun(t, pool, tasks.reportInterrupt, log),
    await abortWhenBegun(t, pool, tasks.reportAbort, log),
    await abortWhenBegun(t, pool, tasks.pollSignal),
    await pool.run(tasks.whichThread),
  ];
  t.deepEqual(drain(log), [['RTInterrupted', true], 'AbortError']);
  t.deepEqual([new Set(threads).size, pool.stats().replaced], [1, 0]);
});

test('an interrupt that a call ignores does not reach the next call', async (t) => {
  const pool = new Pool(PATIENT);
  await abortWhenBegun(t, pool, tasks.ignoreInterrupt);
  t.deepEqual(await pool.run(tasks.stopState), [false, false]);
});

test('cancelling one of the calls that share a worker leaves the others alone', async (t) => {
  const pool = new Pool({ ...PATIENT, concurrency: 3 });
  const log = buffer();
  const before = await occupy(pool, undefined, tasks.stopStateAfter);
  await abortWhenBegun(t, pool, tasks.reportAbort, log);
  t.is(await log.fetchAsync(), 'AbortError');
  t.deepEqual(await before.release(), [false, false]);

  const controller = new AbortController();
  const alone = await occupy(pool, { signal: controller.signal }, tasks.stopStateAfter);
  controller.abort();
  const after = await occupy(pool, undefined, tasks.stopStateAfter);
  t.deepEqual(await after.release(), [false, false]);
  await t.throwsAsync(alone.release(), { any: true, name: 'AbortError' });
});

test("a cancelled call's late result reaches no other call, and it keeps its key until it returns", async (t) => {
  const pool = new Pool({ ...PATIENT, concurrency: 2 });
  const [begun, gate] = [buffer(), buffer()];
  const cancelled = pool.submit(tasks.holdAsync, [begun, gate], { key: 'k' });
  await begun.fetchAsync();
  t.true(cancelled.cancel());
  const next = pool.submit(tasks.identity, ['own'], { key: 'k' }); // It reuses the cancelled call's record.
  t.is(await pool.run(tasks.add, [1, 1]), 2);
  t.false(next.isDone());
  gate.post('late');
  t.is(next.get(), 'own');
  t.throws(() => cancelled.get(), { name: 'AbortError', code: 'ABORT_ERR' });
});

test('a call that outlasts its grace loses its worker, and the waiting calls go on', async (t) => {
  const pool = new Pool({ workers: 1, grace: 5 });
  const spun = abortWhenBegun(t, pool, tasks.spinForEver);
  const next = pool.run(tasks.whichThread);
  t.not(await spun, await next);
  t.like(pool.stats(), { replaced: 1, failed: 1, completed: 1 });
});

test('the grace is put off while another call has the thread', async (t) => {
  const pool = new Pool({ workers: 1, concurrency: 2, grace: 0 });
  const [begun, log] = [buffer(), buffer()];
  const cancelled = pool.submit(tasks.reportAbort, [begun, log]);
  await begun.fetchAsync();
  const blocking = await occupy(pool);
  cancelled.cancel();
  // This timeout shows that the manager has looked since the grace ran out.
  await t.throwsAsync(new Pool({ workers: 1, grace: 0 }).run(tasks.spinForEver, [], { timeout: 30 }));
  t.is(await blocking.release('safe'), 'safe');
});

test('a timeout counts from the start of the call, and works while the caller blocks', async (t) => {
  const pool = new Pool(PATIENT);
  const [begun, log] = [buffer(), buffer()];
  const { release } = await occupy(pool);
  const timed = pool.submit(tasks.reportInterrupt, [begun, log], { timeout: 20 });
  t.throws(() => timed.get(40), { message: /get\(\) timed out/ });
  t.false(timed.isDone());
  const since = performance.now();
  void release();
  t.throws(() => timed.get(), { instanceOf: TimeoutError, message: /the call timed out after 20 ms/ });
  t.true(performance.now() - since >= 20);
  t.is(await pool.run(tasks.add, [1, 2], { timeout: 1e9 }), 3);
  // This deadline is earlier than the alarm that the last call has set.
  await t.throwsAsync(pool.run(tasks.reportAbort, [begun, log], { timeout: 5 }), { code: 'ERR_TIMEOUT' });
  t.is(pool.stats().replaced, 0);
});

test('loading a module does not count towards a timeout, and an abort then frees the worker', async (t) => {
  const pool = new Pool(PATIENT);
  const channel = new BroadcastChannel('waits-to-load');
  t.teardown(() => channel.close());
  const slow = task.from(new URL('fixtures/waits-to-load.js', import.meta.url));
  const loading = pool.submit(slow, [], { timeout: 1 });
  await once(channel, 'message');
  await t.throwsAsync(loading.getAsync({ timeout: 20 }), { message: /getAsync\(\) timed out/ });
  t.true(loading.cancel());
  t.is(await pool.run(tasks.add, [1, 1]), 2);
  channel.postMessage('go');
  t.is(await pool.run(slow), 'loaded');
  await until(() => pool.stats().busy === 0);
  t.like(pool.stats(), { replaced: 0, runTime: { count: 2 } });
});

test('an abort listener that finds more cancellations ends each call once', async (t) => {
  const pool = new Pool({ ...PATIENT, concurrency: 4 });
  const channel = new BroadcastChannel('waits-to-load');
  t.teardown(() => channel.close());
  const [begun, gate] = [buffer(), buffer()];
  const listening = pool.submit(tasks.holdInAbortListener, [begun, gate]);
  await begun.fetchAsync();
  const loading = pool.submit(task.from(new URL('fixtures/waits-to-load.js', import.meta.url)));
  await once(channel, 'message');
  const third = pool.submit(tasks.reportAbort, [begun, buffer()]);
  await begun.fetchAsync();
  const blocking = await occupy(pool); // So that the worker finds the first two cancellations together.
  for (const future of [listening, loading]) future.cancel();
  await blocking.release();
  await begun.fetchAsync();
  third.cancel();
  gate.post('go');
  await until(() => pool.stats().busy === 0);
  t.deepEqual([await pool.run(tasks.add, [1, 1]), pool.stats().replaced], [2, 0]);
});
