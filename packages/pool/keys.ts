/**
 * The keys of calls. The caller is in a transaction.
 *
 * KEY-1  A key hashes to a bucket, and a bucket stays bound to one worker for good. So remembering bindings takes no more
 *        memory however many keys there are.
 * KEY-2  A key has an entry only while one of its calls is queued or running. Its other calls wait in the entry's list.
 * KEY-3  Keys are compared by a 64-bit hash. Two keys that collided would only be run one at a time.
 */
import { sharedNowMs } from './clock.ts';
import { BucketWord, KeyWord, PoolWord, WorkerWord } from './layout.ts';
import type { PoolMemory } from './pool-memory.ts';

const BUCKETS = 2 ** 16;

export type KeyHash = readonly [low: number, high: number];

function mix(hash: number, unit: number, multiplier: number): number {
  const product = Math.imul(hash ^ unit, multiplier);
  return product ^ (product >>> 15);
}

/** The number 1 and the string '1' are different keys. */
export function hashKey(key: string | number): KeyHash {
  const text = String(key);
  let [low, high] = typeof key === 'number' ? [1, 2] : [3, 4];
  for (let i = 0; i <= text.length; i++) {
    const unit = i < text.length ? text.charCodeAt(i) : ~text.length;
    low = mix(low, unit, 0x9e3779b1);
    high = mix(high + low, unit, 0x85ebca6b);
  }
  return [low, high];
}

function bucketOf(pool: PoolMemory, high: number): number {
  if (pool.words[PoolWord.KEY_BUCKETS] === 0)
    pool.set(PoolWord.KEY_BUCKETS, pool.allocateZeroed(BUCKETS * BucketWord.SIZE));
  return pool.words[PoolWord.KEY_BUCKETS] + (high & (BUCKETS - 1)) * BucketWord.SIZE;
}

/** The key's entry; or 0. */
export function findKey(pool: PoolMemory, [low, high]: KeyHash): number {
  const bucket = bucketOf(pool, high);
  const { words } = pool;
  let key = words[bucket + BucketWord.FIRST_KEY];
  while (key !== 0 && (words[key + KeyWord.HASH_LOW] !== low || words[key + KeyWord.HASH_HIGH] !== high))
    key = words[key + KeyWord.NEXT];
  return key;
}

export function addKey(pool: PoolMemory, [low, high]: KeyHash): number {
  const bucket = bucketOf(pool, high);
  const key = pool.allocateZeroed(KeyWord.SIZE);
  pool.set(key + KeyWord.HASH_LOW, low);
  pool.set(key + KeyWord.HASH_HIGH, high);
  pool.set(key + KeyWord.NEXT, pool.words[bucket + BucketWord.FIRST_KEY]);
  pool.set(bucket + BucketWord.FIRST_KEY, key);
  return key;
}

export function removeKey(pool: PoolMemory, key: number): void {
  const { words } = pool;
  let link = bucketOf(pool, words[key + KeyWord.HASH_HIGH]) + BucketWord.FIRST_KEY;
  while (words[link] !== key) link = words[link] + KeyWord.NEXT;
  pool.set(link, words[key + KeyWord.NEXT]);
  pool.free(key, KeyWord.SIZE);
}

/** The number of the worker that a key is bound to (KEY-1). */
export function workerOfKey(pool: PoolMemory, [, high]: KeyHash): number {
  const binding = bucketOf(pool, high) + BucketWord.WORKER;
  if (pool.words[binding] === 0) pool.set(binding, 1 + chooseWorker(pool));
  return pool.words[binding] - 1;
}

/** A call that began this recently says nothing about how long its worker will be busy. */
const RECENT_MS = 1;

/** Lower is better: a free worker, then one that has only just got work, and then the one whose call began last. */
function delayOf(pool: PoolMemory, number: number, nowMs: number): number {
  if (pool.workerWord(number, WorkerWord.EXECUTIONS) === 0) return pool.hasOwnCalls(number) ? RECENT_MS : 0;
  return Math.max(nowMs - pool.getFloat(pool.workerAt(number) + WorkerWord.BUSY_SINCE), RECENT_MS);
}

/** New keys go round the workers that seem equally good. */
function chooseWorker(pool: PoolMemory): number {
  const { workers } = pool.settings;
  const [start, nowMs] = [pool.words[PoolWord.NEXT_KEY_WORKER], sharedNowMs()];
  let [chosen, least] = [start, Infinity];
  for (let step = 0; step < workers && least > 0; step++) {
    const number = (start + step) % workers;
    const delay = delayOf(pool, number, nowMs);
    if (delay < least) [chosen, least] = [number, delay];
  }
  pool.set(PoolWord.NEXT_KEY_WORKER, (chosen + 1) % workers);
  return chosen;
}
