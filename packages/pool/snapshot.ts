/**
 * Reads a pool's state for dumps and traces.
 *
 * SNAP-1  It takes no lock, since a suspended thread may hold the lock. So each word is only a hint (ARENA-3), and the counts
 *         may be from slightly different instants.
 * SNAP-2  A task's entry never changes once a call names it, so the entry can be read with no lock.
 */
import { load, readPoolInfo, shorten } from '../memory/index.ts';
import { nameOfTask } from '../modules/index.ts';
import { waitingCount } from './calls.ts';
import { ExecutionWord, Limit, Outcome, WorkerState, WorkerWord } from './layout.ts';
import { forgetEndedPools, openedPools, openPool, type PoolAddress, type PoolMemory } from './pool-memory.ts';
import { addressOfEntry } from './tasks.ts';

export const MAX_CALLS_LISTED = 32;

export interface CallSnapshot {
  readonly task: string;
  /** Its worker's id in the thread table. */
  readonly thread: number;
  /** On the shared clock. Null while its module is loading. */
  readonly startedAtMs: number | null;
  readonly isCancelled: boolean;
}

export interface PoolSnapshot {
  readonly key: number;
  readonly name: string;
  readonly workers: number;
  readonly busy: number;
  readonly queued: number;
  /** By worker, and oldest first on each. */
  readonly calls: readonly CallSnapshot[];
  readonly unlistedCalls: number;
}

const taskNames = new WeakMap<PoolMemory, Map<number, string>>();

/** SNAP-2 */
export function nameOfEntry(pool: PoolMemory, entry: number): string {
  if (!taskNames.has(pool)) taskNames.set(pool, new Map());
  const names = taskNames.get(pool)!;
  if (!names.has(entry)) {
    pool.updateViews(); // The entry may be newer than this thread's views.
    names.set(entry, shorten(nameOfTask(addressOfEntry(pool, entry))));
  }
  return names.get(entry)!;
}

function queuedCount(pool: PoolMemory): number {
  return pool.hasEnded() ? 0 : Math.max(waitingCount(pool), 0); // SNAP-1
}

/** Returns null if the record is unused, or was reused while it was read. */
function readExecution(pool: PoolMemory, record: number, thread: number): CallSnapshot | null {
  const { words } = pool;
  if (load(words, record + ExecutionWord.IN_USE) !== 1) return null;
  const startedAtMs = pool.getFloat(record + ExecutionWord.STARTED_AT);
  const entry = load(words, record + ExecutionWord.TASK);
  const isCancelled = load(words, record + ExecutionWord.CANCELLED) !== Outcome.PENDING;
  if (entry === 0 || !Object.is(pool.getFloat(record + ExecutionWord.STARTED_AT), startedAtMs)) return null;
  return {
    task: nameOfEntry(pool, entry),
    thread,
    startedAtMs: Number.isNaN(startedAtMs) ? null : startedAtMs,
    isCancelled,
  };
}

function callsOn(pool: PoolMemory, worker: number): CallSnapshot[] {
  const thread = load(pool.words, worker + WorkerWord.THREAD);
  const calls: CallSnapshot[] = [];
  const seen = new Set<number>();
  let record = load(pool.words, worker + WorkerWord.FIRST_EXECUTION);
  if (record >= pool.words.length) pool.updateViews();
  // SNAP-1: an undo may free the newest record, which then links to anything.
  while (record !== 0 && pool.words[record + ExecutionWord.WORKER] === worker && !seen.has(record)) {
    seen.add(record);
    const call = readExecution(pool, record, thread);
    if (call !== null) calls.push(call);
    record = pool.words[record + ExecutionWord.NEXT];
  }
  return calls.sort((a, b) => (a.startedAtMs ?? Number.MAX_VALUE) - (b.startedAtMs ?? Number.MAX_VALUE));
}

/** Returns null unless the pool is in use: it has a worker or a waiting call. `maxListed` is for each worker. */
export function snapshotOf(pool: PoolMemory, maxListed = MAX_CALLS_LISTED): PoolSnapshot | null {
  if (pool.hasEnded()) return null;
  if (pool.bytes.length < pool.memory.byteLength) pool.updateViews();
  const { key, name } = pool.settings;
  const calls: CallSnapshot[] = [];
  let [workers, busy, unlistedCalls] = [0, 0, 0];
  for (let number = 0; number < pool.settings.workers + Limit.SPARE_WORKERS; number++) {
    const worker = pool.workerAt(number);
    if (pool.words[worker + WorkerWord.STATE] === WorkerState.VACANT) continue;
    const own = callsOn(pool, worker);
    workers++;
    if (own.length > 0) busy++;
    calls.push(...own.slice(0, maxListed));
    unlistedCalls += Math.max(own.length - maxListed, 0);
  }
  const queued = queuedCount(pool);
  return workers + queued === 0
    ? null
    : { key, name: shorten(name), workers, busy, queued, calls, unlistedCalls };
}

/** Every pool that is in use, oldest first. Those that this thread does not have are as publisher.ts last saw them. */
export function snapshotPools(): PoolSnapshot[] {
  const own = openedPools();
  const others = readPoolInfo()
    .map((text): PoolSnapshot => JSON.parse(text))
    .filter(({ key }) => !own.has(key));
  return [...Array.from(own.values(), (pool) => snapshotOf(pool)), ...others]
    .filter((snapshot) => snapshot !== null)
    .sort((a, b) => a.key - b.key);
}

/** A pool's queue, for the trace's collector to sample. */
export function openQueue(address: PoolAddress): { size(): number; isClosed(): boolean } {
  const pool = openPool(address);
  return {
    size: () => queuedCount(pool),
    isClosed() {
      if (!pool.hasEnded()) return false;
      forgetEndedPools();
      return true;
    },
  };
}
