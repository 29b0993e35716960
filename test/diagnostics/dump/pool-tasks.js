import { dump, Pool, task } from 'escapement';
import { pool as pools } from '../../../dist/internals.js';

const define = (fn) => task(import.meta.url, fn);

export const hold = define(function hold(begun, gate) {
  begun.post(0);
  gate.fetch();
});

/** It waits for nothing of Escapement's, so only its call shows that its worker is not idle. */
export const pend = define(async function pend(begun) {
  begun.post(0);
  await new Promise(() => {});
});

export const ignoreCancellation = define(function ignoreCancellation(begun, gate) {
  begun.post(0);
  Atomics.wait(gate, 0, 0);
});

export const nest = define(function nest(depth, begun, gate) {
  return depth === 0
    ? hold(begun, gate)
    : Pool.current()
        .submit(nest, [depth - 1, begun, gate])
        .get();
});

export const get = define((future) => future.get());
export const getAsync = define((future) => future.getAsync());

/** Answers each request with a dump, from a thread that has no pool. */
export const serveDumps = define((requests, dumps) => {
  while (requests.fetch()) dumps.post(dump().pools);
});

export const stopHoldingLock = define((pool, state) => {
  pools.memoryOf(pool).transact(() => {
    Atomics.store(state, 0, 1);
    Atomics.wait(state, 0, 1);
  });
});

export const anonymous = define((begun, gate) => hold(begun, gate));
export const direct = task(import.meta.url, (begun, gate) => hold(begun, gate));
export default hold;
