/**
 * Shared memory that threads change in transactions, with an allocator. The header is `ArenaWord`.
 *
 * A thread can be terminated between any two statements, so a transaction keeps an undo log. That lets the code above this
 * class use ordinary linked structures, with no repair code for each of them.
 *
 * ARENA-1  `set` logs a word's old value before it writes. The next holder of the lock undoes whatever was not committed.
 * ARENA-2  A write that bypasses `set` must be harmless if the transaction is undone, as a write to a new block is.
 * ARENA-3  Without the lock, a word that `set` writes is only a hint: its value may yet be undone.
 * ARENA-4  Wake-ups are sent after the unlock. If the thread dies in between, its reaping wakes every waiter.
 */
import { rangeError, showBytes } from '../base/index.ts';
import { growTo, Mutex, PENDING, waitFor, type WaitSet, type Words } from '../memory/index.ts';
import { ArenaWord } from './layout.ts';

/** Address space only. It keeps every byte offset within 31 bits. */
export const MAX_ARENA_BYTES = 2 ** 31 - 2 ** 16;
/** Kept from calls and their data, so that workers and the manager can go on when those have filled the arena. */
const RESERVE_BYTES = 2 ** 24;
const GROWTH_STEP_BYTES = 2 ** 16;
/** Blocks start on a cache line. */
const MIN_BLOCK_EXPONENT = 4;

function exponentOf(words: number): number {
  return Math.max(32 - Math.clz32(words - 1), MIN_BLOCK_EXPONENT);
}

function roundUp(bytes: number): number {
  return Math.ceil(bytes / GROWTH_STEP_BYTES) * GROWTH_STEP_BYTES;
}

export function arenaFull(): RangeError {
  return rangeError(
    `Waiting calls, uncollected results and shared Futures can take ${showBytes(2 ** 31)} in all. Keep fewer at a time, or pass ` +
      'large data with move() or in a SharedArrayBuffer.',
    'ERR_TABLE_FULL',
  );
}

/** `fixedWords` includes the header. */
export function allocateArena(fixedWords: number): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(roundUp(4 * fixedWords), { maxByteLength: MAX_ARENA_BYTES });
  new Int32Array(memory, 0, fixedWords)[ArenaWord.TOP] = fixedWords;
  return memory;
}

export class Arena {
  readonly memory: SharedArrayBuffer;
  /** `transact` and `allocate` may replace these views with longer ones. An old view stays valid for old addresses. */
  words!: Words;
  floats!: Float64Array;
  bytes!: Uint8Array;
  readonly #mutex: Mutex;
  readonly #toWake: WaitSet[] = [];

  constructor(memory: SharedArrayBuffer) {
    this.memory = memory;
    this.updateViews();
    this.#mutex = new Mutex(this.words, ArenaWord.MUTEX);
  }

  /** Extends the views to the whole memory. A view that tracked the memory's length would be many times slower. */
  updateViews(): void {
    const { memory } = this;
    const size = memory.byteLength;
    this.words = new Int32Array(memory, 0, size / 4);
    this.floats = new Float64Array(memory, 0, size / 8);
    this.bytes = new Uint8Array(memory, 0, size);
  }

  /** Runs `action` under the lock. If it throws, its changes since the last `commit` are undone. It must run no user code. */
  transact<T>(action: () => T): T {
    this.#mutex.lock();
    return this.#runLocked(action);
  }

  /** `transact` for the supervisor, which must not block. */
  async transactAsync<T>(action: () => T): Promise<T> {
    while (!this.#mutex.tryLock() && this.#mutex.wait.attempt() === PENDING)
      await waitFor(this.#mutex.untilFree, undefined, 'Locking a pool');
    return this.#runLocked(action);
  }

  #runLocked<T>(action: () => T): T {
    try {
      if (this.words[ArenaWord.TOP] > this.words.length) this.updateViews();
      if (this.words[ArenaWord.LOG_LENGTH] !== 0) this.#undo();
      const result = action();
      this.commit();
      return result;
    } finally {
      this.#mutex.unlock();
      while (this.#toWake.length > 0) this.#toWake.pop()!.wakeAll(); // ARENA-4
    }
  }

  /** A thread that dies here leaves the rest of the log to the next one. */
  #undo(): void {
    const { words } = this;
    for (let length = words[ArenaWord.LOG_LENGTH]; length > 0; words[ArenaWord.LOG_LENGTH] = length) {
      length -= 2;
      // @fault arena-undo
      words[words[ArenaWord.LOG + length]] = words[ArenaWord.LOG + length + 1];
    }
  }

  /** Makes the changes so far permanent. The log has room for 350 words, so a loop over many records commits after each. */
  commit(): void {
    this.words[ArenaWord.LOG_LENGTH] = 0;
  }

  #log(at: number): void {
    const { words } = this;
    const length = words[ArenaWord.LOG_LENGTH];
    if (length === ArenaWord.MUTEX - ArenaWord.LOG) throw new Error('A transaction has overflowed its log.');
    words[ArenaWord.LOG + length] = at;
    words[ArenaWord.LOG + length + 1] = words[at];
    words[ArenaWord.LOG_LENGTH] = length + 2;
  }

  set(at: number, value: number): void {
    this.#log(at); // ARENA-1
    this.words[at] = value;
  }

  /** Returns the new value. */
  add(at: number, amount: number): number {
    const value = (this.words[at] + amount) | 0;
    this.set(at, value);
    return value;
  }

  getFloat(at: number): number {
    return this.floats[at >> 1];
  }

  setFloat(at: number, value: number): void {
    this.#log(at);
    this.#log(at + 1);
    this.floats[at >> 1] = value;
  }

  addFloat(at: number, amount: number): void {
    this.setFloat(at, this.floats[at >> 1] + amount);
  }

  /** The memory that has ever been allocated. Freed blocks are reused, and not returned to the OS. */
  usedBytes(): number {
    return 4 * this.words[ArenaWord.TOP];
  }

  /** Wakes these waiters when the transaction is over. */
  wakeAfter(waiters: WaitSet): void {
    if (!this.#toWake.includes(waiters)) this.#toWake.push(waiters);
  }

  /** Returns a block of at least this many words, which holds whatever it held before. */
  allocate(words: number): number {
    const exponent = exponentOf(words);
    const list = ArenaWord.FREE_LISTS + exponent;
    const block = this.words[list];
    if (block === 0) return this.#extend(2 ** exponent);
    this.set(list, this.words[block]);
    this.set(block, 0); // Logs the free list's link, which the caller will overwrite.
    return block;
  }

  /** Whether `count` blocks of this many words can be had without using the reserve. */
  hasRoomFor(words: number, count: number): boolean {
    const exponent = exponentOf(words);
    for (
      let block = this.words[ArenaWord.FREE_LISTS + exponent];
      block !== 0 && count > 0;
      block = this.words[block]
    )
      count--;
    return (
      count === 0 ||
      4 * (this.words[ArenaWord.TOP] + count * 2 ** exponent) <= MAX_ARENA_BYTES - RESERVE_BYTES
    );
  }

  allocateZeroed(words: number): number {
    const block = this.allocate(words);
    this.words.fill(0, block, block + words);
    return block;
  }

  #extend(words: number): number {
    const block = this.words[ArenaWord.TOP];
    const bytes = 4 * (block + words);
    if (bytes > MAX_ARENA_BYTES) throw arenaFull();
    if (bytes > this.bytes.length) {
      growTo(this.memory, Math.min(roundUp(1.25 * bytes), MAX_ARENA_BYTES));
      this.updateViews();
    }
    this.set(ArenaWord.TOP, block + words);
    return block;
  }

  /** `words` is what the block was allocated with. It must not be reused before the next commit (ARENA-2). */
  free(block: number, words: number): void {
    const list = ArenaWord.FREE_LISTS + exponentOf(words);
    this.set(block, this.words[list]);
    this.set(list, block);
  }
}
