// Whole programs, each of which runs in a process of its own.
import { isMainThread } from 'node:worker_threads';
import { Future, Pool, task } from 'escapement';
import { pool as internals } from '../../dist/internals.js';
import { blocked, range, start, until } from '../support/helpers.js';
import { buffer, occupy } from './helpers.js';
import * as tasks from './tasks.js';

const inThisModule = task(import.meta.url, () => {});

const PROGRAMS = {
  idle() {
    const pool = new Pool({ workers: 1 });
    pool.submit(tasks.printAtEnd);
    void pool.run(tasks.addLater, [1, 2]).then(console.log);
  },

  failsAtExit: () => new Pool().run(tasks.cleanUp, [null, 'Not flushed.']),

  async stray() {
    const [pool, gate] = [new Pool({ workers: 1, name: 'p' }), buffer()];
    await pool.run(tasks.crashAfterReturn, [gate]);
    gate.post('go');
    await until(() => pool.stats().replaced === 1);
    await pool.close();
  },

  unguarded: () => new Pool({ workers: 1 }).run(inThisModule),

  async memory() {
    const pool = new Pool({ workers: 1, grace: 1e9 });
    const { signal } = new AbortController();
    const [text, shared] = ['x'.repeat(500), new SharedArrayBuffer(8)];
    async function round() {
      // With the worker held, each round has as many calls in the pool at once, and so needs as much memory.
      const { release } = await occupy(pool);
      const results = range(2000).map((n) =>
        pool.run(tasks.identity, [n % 2 ? n : text], { signal, key: n % 5 ? undefined : n }),
      );
      const controllers = range(2000).map((n) => {
        const controller = new AbortController();
        const args = [n % 10 ? text : n % 20 ? shared : new Future()];
        results.push(pool.run(tasks.identity, args, { signal: controller.signal }).catch(() => {}));
        return controller;
      });
      for (const controller of controllers) controller.abort(null);
      const caller = await blocked(start(tasks.submitAndSleep, pool, buffer(), buffer(), buffer(), 100));
      await until(() => pool.stats().queued === 2101);
      await caller.terminate();
      await until(() => pool.stats().queued === 2000);
      await release();
      await Promise.all(results);
    }
    const measure = () => (
      globalThis.gc(),
      [internals.memoryOf(pool).usedBytes(), process.memoryUsage().heapUsed]
    );
    for (let repeat = 0; repeat < 3; repeat++) await round();
    const before = measure();
    for (let repeat = 0; repeat < 8; repeat++) await round();
    const [sharedGrowth, heapGrowth] = measure().map((bytes, at) => bytes - before[at]);
    console.log(JSON.stringify({ sharedGrowth, heapGrowth }));
  },
};

if (isMainThread || process.argv[2] === 'unguarded') await PROGRAMS[process.argv[2]]();
