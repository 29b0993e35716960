/**
 * Simulates `Atomics.wait` and `notify` with a table of waiters in the execution state. The word that a waiter waits on
 * is identified by its memory's index and its byte offset.
 */
import { rangeError } from '../../base/index.ts';
import { runtimeMemories } from './thread-setup.ts';
import { Max, ExecutionWord, State, WaiterWord } from './layout.ts';
import type { ExecutionState } from './execution-state.ts';

const TASK = 7;
const ASYNC = 8;
const WOKEN = 16;

export class Waiters {
  readonly #execution: ExecutionState;
  readonly #words: Int32Array;
  /** Every thread has the same memories in the same order. */
  memories: readonly SharedArrayBuffer[] = [];

  constructor(execution: ExecutionState) {
    this.#execution = execution;
    this.#words = execution.words;
  }

  /** Adds a waiter, and returns the offset of its entry. */
  add(task: number, memory: number, byte: number, async: boolean): number {
    const words = this.#words;
    for (let at = ExecutionWord.WAITERS; at < ExecutionWord.OPTIONS; at += WaiterWord.SIZE) {
      if (words[at + WaiterWord.TAG] !== 0) continue;
      const tag = (++words[ExecutionWord.WAITERS_ADDED] << 5) | (async ? ASYNC : 0) | task;
      words.set([tag, memory, byte, this.#read(memory, byte)], at);
      return at;
    }
    throw rangeError(
      `At most ${Max.WAITERS} calls of Atomics.wait and waitAsync can be pending in a scenario.`,
    );
  }

  #read(memory: number, byte: number): number {
    return memory < 0 ? 0 : new Int32Array(this.memories[memory], byte, 1)[0];
  }

  isWoken(at: number): boolean {
    return (this.#words[at + WaiterWord.TAG] & WOKEN) !== 0;
  }

  remove(at: number): void {
    this.#words[at + WaiterWord.TAG] = 0;
  }

  /** The entries that belong to live tasks and have not been woken, oldest first. */
  #pending(): number[] {
    const [words, found] = [this.#words, [] as number[]];
    for (let at = ExecutionWord.WAITERS; at < ExecutionWord.OPTIONS; at += WaiterWord.SIZE) {
      const tag = words[at + WaiterWord.TAG];
      if (tag !== 0 && (tag & WOKEN) === 0 && this.#execution.stateOf(tag & TASK) < State.DONE)
        found.push(at);
    }
    return found.sort((a, b) => words[a + WaiterWord.TAG] - words[b + WaiterWord.TAG]);
  }

  notify(memory: number, byte: number, count: number): number {
    const words = this.#words;
    const woken = this.#pending()
      .filter((at) => words[at + WaiterWord.MEMORY] === memory && words[at + WaiterWord.BYTE] === byte)
      .slice(0, count);
    for (const at of woken) {
      const tag = (words[at + WaiterWord.TAG] |= WOKEN);
      const sleeping = (tag & ASYNC) === 0 ? State.WAITING : State.IDLE;
      if (this.#execution.stateOf(tag & TASK) === sleeping) this.#execution.setState(tag & TASK, State.READY);
    }
    return woken.length;
  }

  /** For a probe. Wakes each waiter whose word is in the scenario's own memory and has changed since the wait began. */
  wakeIfChanged(): void {
    const words = this.#words;
    for (const at of this.#pending()) {
      const [memory, byte] = [words[at + WaiterWord.MEMORY], words[at + WaiterWord.BYTE]];
      if (memory >= runtimeMemories.length && this.#read(memory, byte) !== words[at + WaiterWord.SEEN_VALUE])
        this.notify(memory, byte, Infinity);
    }
  }
}
