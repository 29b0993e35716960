/** The tasks that a pool has been asked to run. A call names its task by the address of an entry in the pool's list. */
import { types } from 'node:util';
import { defaultCodec, encode, Frame } from '../codec/index.ts';
import { loadTask, loadTaskNow, type TaskAddress } from '../modules/index.ts';
import { PoolWord, TaskWord } from './layout.ts';
import { readPayload, writePayload } from './payload.ts';
import type { PoolMemory } from './pool-memory.ts';

const MAX_ADDRESS_BYTES = 2 ** 24;

/** The caller is in a transaction. */
function textOf(pool: PoolMemory, entry: number): string {
  return defaultCodec.read(readPayload(pool, entry + TaskWord.PAYLOAD, new Frame(0)) as Frame) as string;
}

/** The caller is in a transaction, or has found the entry in a call (SNAP-2). */
export function addressOfEntry(pool: PoolMemory, entry: number): TaskAddress {
  return JSON.parse(textOf(pool, entry));
}

/** A client's cache of the list. */
export class TaskEntries {
  readonly #pool: PoolMemory;
  readonly #byText = new Map<string, number>();
  /** The list grows at its front. This is the newest entry that `#byText` has. */
  #newestRead = 0;

  constructor(pool: PoolMemory) {
    this.#pool = pool;
  }

  /** Adds an entry unless some thread has added an equal one. */
  entryOf(address: TaskAddress): number {
    const text = JSON.stringify(address);
    return this.#byText.get(text) ?? this.#pool.transact(() => this.#findOrAdd(text));
  }

  #findOrAdd(text: string): number {
    const pool = this.#pool;
    const newest = pool.words[PoolWord.TASKS];
    for (let entry = newest; entry !== this.#newestRead; entry = pool.words[entry + TaskWord.NEXT])
      this.#byText.set(textOf(pool, entry), entry);
    this.#newestRead = newest;
    if (this.#byText.has(text)) return this.#byText.get(text)!;
    const frame = new Frame(0);
    encode(defaultCodec, text, frame, MAX_ADDRESS_BYTES, "a task's address");
    const entry = pool.allocateZeroed(TaskWord.SIZE);
    writePayload(pool, entry + TaskWord.PAYLOAD, frame, 0);
    pool.set(entry + TaskWord.NEXT, newest);
    pool.set(PoolWord.TASKS, entry);
    return entry;
  }
}

export type TaskFunction = (...args: unknown[]) => unknown;

/** A worker's cache of the tasks' functions. */
export class TaskFunctions {
  readonly #pool: PoolMemory;
  readonly #loaded = new Map<number, TaskFunction>();
  readonly #returnsPromise = new Set<number>();

  constructor(pool: PoolMemory) {
    this.#pool = pool;
  }

  /** Undefined until the task has been loaded. */
  get(entry: number): TaskFunction | undefined {
    return this.#loaded.get(entry);
  }

  #addressOf(entry: number): TaskAddress {
    return this.#pool.transact(() => addressOfEntry(this.#pool, entry));
  }

  async load(entry: number): Promise<TaskFunction> {
    if (!this.#loaded.has(entry)) this.#loaded.set(entry, await loadTask(this.#addressOf(entry)));
    return this.#loaded.get(entry)!;
  }

  /** Whether the task is loaded, and can finish with no turn of the event loop as far as can be told before running it. */
  isSynchronous(entry: number): boolean {
    const fn = this.#loaded.get(entry);
    return fn !== undefined && !types.isAsyncFunction(fn) && !this.#returnsPromise.has(entry);
  }

  /** For a function that is not declared `async`, and has returned a promise all the same. */
  markAsynchronous(entry: number): void {
    this.#returnsPromise.add(entry);
  }

  /** For a worker that cannot await. If it fails, `load` will later succeed or give the call the reason. */
  tryLoadNow(entry: number): void {
    try {
      if (!this.#loaded.has(entry)) this.#loaded.set(entry, loadTaskNow(this.#addressOf(entry)));
    } catch {
      // The module may have a top-level await.
    }
  }
}
