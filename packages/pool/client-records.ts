/**
 * The shared records of a *client*, which is a thread that makes calls. A client takes records of calls a slab at a time and
 * reuses them, so it needs no lock to make a call.
 *
 * CLIENT-1  Every call of a client is in one of its slabs, so the manager can find them all when the client dies.
 * CLIENT-2  A slab is reused only as a slab. So a stale address of a call, as in `WorkerWord.AWAITS`, is still some call's.
 */
import { exchange, isAlive, selfId } from '../memory/index.ts';
import { arenaFull } from './arena.ts';
import { cancel, drainInbox } from './calls.ts';
import {
  CallState,
  CallWord,
  ClientWord,
  ExecutionWord,
  Limit,
  Outcome,
  PoolWord,
  SlabWord,
  WorkerWord,
} from './layout.ts';
import { type CallId, callId } from './messages.ts';
import { freePayload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';

/** The caller is in a transaction, as for every function here. */
export function* clientsOf(pool: PoolMemory): Generator<number> {
  for (let client = pool.words[PoolWord.CLIENTS]; client !== 0; client = pool.words[client + ClientWord.NEXT])
    yield client;
}

/** Returns a record for the calling thread. */
export function addClient(pool: PoolMemory, isForeign: boolean): number {
  let client = [...clientsOf(pool)].find((each) => pool.words[each + ClientWord.THREAD] === 0);
  if (client === undefined) {
    client = pool.allocateZeroed(ClientWord.SIZE);
    pool.set(client + ClientWord.NEXT, pool.words[PoolWord.CLIENTS]);
    pool.set(PoolWord.CLIENTS, client);
  }
  pool.set(client + ClientWord.THREAD, selfId());
  pool.set(client + ClientWord.FOREIGN, Number(isForeign));
  pool.notifyManagerAfter();
  return client;
}

function recordsIn(slab: number): number[] {
  return Array.from({ length: Limit.SLAB_CALLS - 1 }, (_, i) => slab + (i + 1) * CallWord.SIZE);
}

function moveSlab(pool: PoolMemory, slab: number, list: number): void {
  pool.set(slab + SlabWord.NEXT, pool.words[list]);
  pool.set(list, slab);
}

/** Gives the client another slab, and returns its records. */
export function addSlab(pool: PoolMemory, client: number): number[] {
  let slab = pool.words[PoolWord.FREE_SLABS];
  if (slab === 0 && !pool.hasRoomFor(Limit.SLAB_CALLS * CallWord.SIZE, 1)) throw arenaFull();
  if (slab === 0) slab = pool.allocateZeroed(Limit.SLAB_CALLS * CallWord.SIZE);
  else pool.set(PoolWord.FREE_SLABS, pool.words[slab + SlabWord.NEXT]);
  moveSlab(pool, slab, client + ClientWord.SLABS);
  return recordsIn(slab);
}

export function idOf({ words }: PoolMemory, call: number): CallId {
  return callId(words[words[call + CallWord.CLIENT] + ClientWord.THREAD], words[call + CallWord.SERIAL]);
}

/** A client's calls that are past the inbox and not settled (CLIENT-1); or only those of them that have this `CallWord.PARENT`. */
export function callsOf({ words }: PoolMemory, client: number, parent = 0): number[] {
  const calls = [];
  for (let slab = words[client + ClientWord.SLABS]; slab !== 0; slab = words[slab + SlabWord.NEXT]) {
    for (const call of recordsIn(slab)) {
      const isChosen = parent === 0 || words[call + CallWord.PARENT] === parent;
      if (isChosen && words[call + CallWord.STATE] !== CallState.WITH_CLIENT) calls.push(call);
    }
  }
  return calls;
}

/** Cancels `callsOf` a client, and commits. The inbox must have been drained. */
export function cancelCallsOf(
  pool: PoolMemory,
  client: number,
  nowMs: number,
  outcome: Outcome,
  parent = 0,
): void {
  for (const call of callsOf(pool, client, parent)) {
    cancel(pool, call, nowMs, outcome);
    pool.commit();
  }
}

/** Cancels the calls that a cancelled execution has made, and commits. That notifies the manager, which goes on to their own calls. */
export function cancelChildren(pool: PoolMemory, execution: number, nowMs: number): void {
  const { words } = pool;
  if (words[execution + ExecutionWord.CANCELLED] === Outcome.PENDING) return;
  const forkId = exchange(words, execution + ExecutionWord.FORK_ID, 0);
  if (forkId === 0) return;
  drainInbox(pool);
  cancelCallsOf(
    pool,
    words[words[execution + ExecutionWord.WORKER] + WorkerWord.CLIENT],
    nowMs,
    Outcome.PARENT_CANCELLED,
    forkId,
  );
}

export function deadClientsOf(pool: PoolMemory): number[] {
  return [...clientsOf(pool)].filter((client) => {
    const thread = pool.words[client + ClientWord.THREAD];
    return thread !== 0 && !isAlive(thread);
  });
}

/** Cancels a dead client's calls, frees all that it had, and commits. The inbox must have been drained since its death. */
export function removeClient(pool: PoolMemory, client: number, nowMs: number): void {
  cancelCallsOf(pool, client, nowMs, Outcome.CALLER_DIED);
  for (let slab; (slab = pool.words[client + ClientWord.SLABS]) !== 0; pool.commit()) {
    for (const call of recordsIn(slab)) {
      freePayload(pool, call + CallWord.PAYLOAD);
      pool.commit();
    }
    pool.set(client + ClientWord.SLABS, pool.words[slab + SlabWord.NEXT]);
    moveSlab(pool, slab, PoolWord.FREE_SLABS); // CLIENT-2
  }
  pool.set(client + ClientWord.SETTLED, 0);
  pool.set(client + ClientWord.THREAD, 0);
  pool.commit();
}
