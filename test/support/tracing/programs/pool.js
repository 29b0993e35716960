// Calls that end in every way, overlap and nest. The program exits with one still running.
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { currentSignal, Pool, RealtimeThread, RTEventBuffer, task } from 'escapement';

export const POOL = '<img src=x>"web"';
export const TASK = '</script><b>render';
/** How long the first call holds up the calls behind it. It is also long enough for the collector to sample the queue. */
export const HOLD_MS = 100;

const define = (name, fn) => task(import.meta.url, Object.defineProperty(fn, 'name', { value: name }));
const hold = define('hold', (begun, gate) => (begun.post(0), gate.fetch()));
const render = define(TASK, () => RealtimeThread.sleep(10));
const fail = define('fail', () => Promise.reject(new Error('No good.')));
const sleep = define('sleep', () => RealtimeThread.sleep(1e9));
const abortable = define('abortable', (begun) =>
  Promise.all([once(currentSignal(), 'abort'), begun.post(0)]),
);
const spin = define('spin', () => {
  for (;;);
});
const exit = define('exit', () => process.exit(1));
const overlap = define('overlap', (begun, gate) => (begun.post(0), gate.fetchAsync()));
const nest = define('nest', (depth) => {
  RealtimeThread.sleep(5);
  if (depth > 0)
    Pool.current()
      .submit(nest, [depth - 1])
      .get();
  RealtimeThread.sleep(5);
});

async function main() {
  const [begun, gate, otherGate] = [0, 1, 2].map(() => new RTEventBuffer(4));
  const ignore = (promise) => promise.catch(() => {});
  const pool = new Pool({ name: POOL, workers: 1, maxQueue: 3, grace: 1e9 });
  const first = pool.run(hold, [begun, gate]);
  await begun.fetchAsync();
  const queued = [0, 1, 2].map(() => pool.run(render));
  await setTimeout(HOLD_MS);
  gate.post(0);
  await Promise.all([first, ...queued]);
  await pool.run(nest, [2]);
  await ignore(pool.run(fail));
  await ignore(pool.run(sleep, [], { timeout: 20 }));
  const cancelled = pool.submit(abortable, [begun]);
  await begun.fetchAsync();
  cancelled.cancel();
  await ignore(pool.run(task.from(new URL('./missing.js', import.meta.url))));
  await ignore(pool.run(exit));
  await pool.close();

  const other = new Pool({ name: 'other', workers: 1, concurrency: 2, grace: 0 });
  await other.ready();
  const overlapping = [];
  for (const each of [gate, otherGate]) {
    overlapping.push(other.run(overlap, [begun, each]));
    await begun.fetchAsync();
  }
  for (const [i, each] of [gate, otherGate].entries()) {
    await setTimeout(10);
    each.post(0);
    await overlapping[i];
  }
  await ignore(other.run(spin, [], { timeout: 20 }));
  while (other.stats().replaced === 0) await setTimeout(1);
  ignore(other.run(hold, [begun, gate]));
  await begun.fetchAsync();
  process.exit();
}

if (isMainThread && process.argv[1].endsWith('pool.js')) await main();
