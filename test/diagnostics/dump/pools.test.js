import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { BroadcastChannel } from 'node:worker_threads';
import { dump, Future, Pool, RealtimeThread, RTEventBuffer, task } from 'escapement';
import * as tasks from './pool-tasks.js';
import { memory, pool as pools } from '../../../dist/internals.js';
import { range, test, until } from '../../support/harness.js';

const TASKS = new URL('./pool-tasks.js', import.meta.url);
const buffers = () => ['begun', 'gate'].map((name) => new RTEventBuffer(1024, { name }));
const flag = () => new Int32Array(new SharedArrayBuffer(4));
const named = (name) => dump().threads.find((thread) => thread.name === name);
const begin = (name, task, ...args) => new RealtimeThread(task, { name, args }).start();
const ignore = (promise) => promise.catch(() => {});

/** Returns a function that resolves with the pools in another thread's dump, once they meet a condition. */
function startObserver() {
  const [requests, dumps] = buffers();
  begin('observer', tasks.serveDumps, requests, dumps);
  return async (condition) => {
    let seen;
    await until(() => (requests.post(true), condition((seen = dumps.fetch()))));
    return seen;
  };
}

test('a pool shows its load and its calls for as long as it is in use', async (t) => {
  const [pool, [begun, gate]] = [new Pool({ workers: 1, name: 'web\n"1"' }), buffers()];
  t.deepEqual(dump().pools, []);
  const beforeMs = performance.now();
  const results = range(3).map(() => pool.run(tasks.hold, [begun, gate]));
  await begun.fetchAsync();
  const begunMs = performance.now();
  await until(() => named('web\n"1", worker 0').state === 'blocked');
  await until(() => String(dump()).includes('awaits a call')); // The caller may let its event loop turn before it waits.
  const [leastMs, seen] = [performance.now() - begunMs, dump()];
  const [{ runningMs }] = seen.pools[0].calls;
  const call = { task: 'hold', threadId: named('web\n"1", worker 0').id, state: 'running', runningMs };
  t.deepEqual(structuredClone(seen).pools, [
    { name: 'web\n"1"', workers: 1, busy: 1, queued: 2, calls: [call], unlistedCalls: 0 },
  ]);
  t.true(runningMs >= leastMs - 0.1 && runningMs <= performance.now() - beforeMs);
  t.regex(String(seen), /^"main" #0: running\n {4}awaits a call of pool "web\\n\\"1\\"": /);
  t.regex(
    String(seen),
    /: blocked\n {4}in a call of "hold": [\d.]+ [µm]?s\n {4}waits for an item from buffer "gate"/,
  );
  t.true(String(seen).endsWith('\npool "web\\n\\"1\\"": 1 worker, 1 busy, 2 calls queued'));

  gate.postMany([1, 2, 3]);
  await Promise.all(results);
  await until(() => named('web\n"1", worker 0').state === 'idle');
  t.like(dump().pools, [{ workers: 1, busy: 0, queued: 0, calls: { length: 0 } }]);
  await until(() => memory.readPoolInfo().length === 1);
  await pool.close();
  t.deepEqual(dump().pools, []);
});

test('a task is named after its function, its export, its file, or its file and line', async (t) => {
  const [pool, [begun, gate]] = [new Pool({ workers: 1 }), buffers()];
  const lines = readFileSync(TASKS, 'utf8').split('\n');
  const lineOf = (name) => 1 + lines.findIndex((line) => line.startsWith(`export const ${name} `));
  for (const [each, name] of [
    [tasks.hold, 'hold'],
    [task.from(TASKS, 'anonymous'), 'anonymous'],
    [task.from(TASKS), 'pool-tasks.js'],
    [tasks.anonymous, `pool-tasks.js:${lineOf('anonymous')}`],
    [tasks.direct, `pool-tasks.js:${lineOf('direct')}`],
  ]) {
    const result = pool.run(each, [begun, gate]);
    await begun.fetchAsync();
    t.is(dump().pools[0].calls[0].task, name);
    gate.post(0);
    await result;
  }
});

test('a worker with async calls is not idle, and calls beyond the limit are counted', async (t) => {
  const [pool, [begun]] = [new Pool({ workers: 1, concurrency: 50, name: 'p' }), buffers()];
  await pool.ready(tasks.pend);
  await until(() => named('p, worker 0').state === 'idle');
  for (let i = 0; i < 40; i++) ignore(pool.run(tasks.pend, [begun]));
  await until(() => begun.currentSize() === 40);
  const [{ calls }] = await startObserver()(([seen]) => seen?.unlistedCalls === 8);
  t.like(named('p, worker 0'), { id: calls[0].threadId, state: 'running', waits: { length: 0 } });
  t.like(dump().pools, [{ busy: 1, calls: { length: 32 }, unlistedCalls: 8 }]);
  t.regex(String(dump()), /0 calls queued \(8 running calls not listed\)$/);
});

test('nested calls are listed outermost first', async (t) => {
  const [pool, [begun, gate]] = [new Pool({ workers: 1 }), buffers()];
  ignore(pool.run(tasks.nest, [2, begun, gate]));
  await begun.fetchAsync();
  const times = dump().pools[0].calls.map(({ runningMs }) => runningMs);
  t.true(times.length === 3 && times[0] > times[1] && times[1] > times[2]);
});

test('a call shows that its module is loading, or that it has been cancelled and still runs', async (t) => {
  const [pool, [begun], gate] = [new Pool({ workers: 1, grace: 1e9 }), buffers(), flag()];
  const channel = new BroadcastChannel('waits-to-load');
  t.teardown(() => channel.close());
  const loaded = pool.run(task.from(new URL('../../pool/fixtures/waits-to-load.js', import.meta.url)));
  await once(channel, 'message');
  t.like(dump().pools[0].calls, [{ state: 'loading', runningMs: 0 }]);
  t.regex(String(dump()), /\n {4}loads the module of task "waits-to-load.js"\n/);
  channel.postMessage('go');
  await loaded;

  const future = pool.submit(tasks.ignoreCancellation, [begun, gate]);
  await begun.fetchAsync();
  future.cancel();
  t.like(dump().pools[0].calls, [{ state: 'cancelled' }]);
  t.regex(String(dump()), /\n {4}in a cancelled call of "ignoreCancellation": /);
});

test("a wait for a call's Future names the pool on any thread, and another Future is just a Future", async (t) => {
  const [pool, [begun, gate]] = [new Pool({ workers: 1, name: 'p' }), buffers()];
  const futures = { pool: pool.submit(tasks.hold, [begun, gate]), future: new Future() };
  for (const [kind, future] of Object.entries(futures)) {
    for (const method of ['get', 'getAsync']) {
      const name = `${kind} ${method}`;
      begin(name, tasks[method], future).unref();
      await until(() => ['pool', 'future'].includes(named(name)?.waits[0]?.kind));
      t.like(named(name).waits, [{ kind, names: kind === 'pool' ? ['p'] : [], async: method !== 'get' }]);
    }
  }
});

test("a thread that has no pool sees it after an idle spell, and while the pool's lock is held", async (t) => {
  const [pool, [begun, gate], state] = [new Pool({ workers: 1, name: 'p' }), buffers(), flag()];
  const observe = startObserver();
  const { words } = pools.memoryOf(pool);
  await pool.ready(tasks.hold);
  await until(() => Atomics.load(words, pools.PoolWord.PUBLISHER_ASLEEP) === 1);
  t.like(await observe(() => true), [{ name: 'p', workers: 1, busy: 0, queued: 0 }]);

  const results = [pool.run(tasks.hold, [begun, gate])];
  await begun.fetchAsync();
  await observe(([{ busy }]) => busy === 1);
  const stuck = begin('stuck', tasks.stopHoldingLock, pool, state);
  await until(() => Atomics.load(state, 0) === 1);
  results.push(pool.run(tasks.hold, [begun, gate])); // A call goes into the inbox without that lock.
  const expected = [{ busy: 1, queued: 1, calls: [{ task: 'hold', threadId: named('p, worker 0').id }] }];
  t.like(dump().pools, expected);
  t.like(await observe(([{ queued }]) => queued === 1), expected);

  await stuck.terminate();
  gate.postMany([1, 2]);
  await Promise.all(results);
  await pool.close();
  t.deepEqual(await observe(() => true), []);
});

test('pool info refuses a text that is too long, keeps the last one, and reuses its records', (t) => {
  const [first, second] = [new memory.PoolInfo(), new memory.PoolInfo()];
  t.deepEqual(
    [first.publish('é'), second.publish('b'), first.publish('é'.repeat(20_000))],
    [true, true, false],
  );
  t.deepEqual(memory.readPoolInfo(), ['é', 'b']);
  first.unpublish();
  t.deepEqual(memory.readPoolInfo(), ['b']);
  first.publish('c');
  t.deepEqual(memory.readPoolInfo(), ['c', 'b']);
  for (const info of [first, second]) info.unpublish();
});
