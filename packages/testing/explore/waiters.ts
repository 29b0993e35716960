/** `Atomics.wait` and `notify`, as a table on the stage. A word is named by the number of its memory and its byte. */
import { rangeError } from '../../base/index.ts';
import { runtimeMemories } from './cast.ts';
import { Most, StageWord, State, WaiterWord } from './layout.ts';
import type { Stage } from './stage.ts';

const TASK = 7;
const ASYNC = 8;
const WOKEN = 16;

export class Waiters {
  readonly #stage: Stage;
  readonly #words: Int32Array;
  /** The same in every thread. */
  memories: readonly SharedArrayBuffer[] = [];

  constructor(stage: Stage) {
    this.#stage = stage;
    this.#words = stage.words;
  }

  /** Returns where its entry is. */
  add(task: number, memory: number, byte: number, async: boolean): number {
    const words = this.#words;
    for (let at = StageWord.WAITERS; at < StageWord.OPTIONS; at += WaiterWord.SIZE) {
      if (words[at + WaiterWord.WHO] !== 0) continue;
      const who = (++words[StageWord.WAITERS_MADE] << 5) | (async ? ASYNC : 0) | task;
      words.set([who, memory, byte, this.#read(memory, byte)], at);
      return at;
    }
    throw rangeError(
      `At most ${Most.WAITERS} calls of Atomics.wait and waitAsync can be pending in a scenario.`,
    );
  }

  #read(memory: number, byte: number): number {
    return memory < 0 ? 0 : new Int32Array(this.memories[memory], byte, 1)[0];
  }

  isWoken(at: number): boolean {
    return (this.#words[at + WaiterWord.WHO] & WOKEN) !== 0;
  }

  remove(at: number): void {
    this.#words[at + WaiterWord.WHO] = 0;
  }

  /** Those of live tasks that have not been woken, oldest first. */
  #pending(): number[] {
    const [words, found] = [this.#words, [] as number[]];
    for (let at = StageWord.WAITERS; at < StageWord.OPTIONS; at += WaiterWord.SIZE) {
      const who = words[at + WaiterWord.WHO];
      if (who !== 0 && (who & WOKEN) === 0 && this.#stage.stateOf(who & TASK) < State.DONE) found.push(at);
    }
    return found.sort((a, b) => words[a + WaiterWord.WHO] - words[b + WaiterWord.WHO]);
  }

  notify(memory: number, byte: number, count: number): number {
    const words = this.#words;
    const woken = this.#pending()
      .filter((at) => words[at + WaiterWord.MEMORY] === memory && words[at + WaiterWord.BYTE] === byte)
      .slice(0, count);
    for (const at of woken) {
      const who = (words[at + WaiterWord.WHO] |= WOKEN);
      const sleeping = (who & ASYNC) === 0 ? State.ASLEEP : State.IDLE;
      if (this.#stage.stateOf(who & TASK) === sleeping) this.#stage.setState(who & TASK, State.READY);
    }
    return woken.length;
  }

  /** Wakes those that wait on a word of the scenario's own which has changed since. */
  wakeOverlooked(): void {
    const words = this.#words;
    for (const at of this.#pending()) {
      const [memory, byte] = [words[at + WaiterWord.MEMORY], words[at + WaiterWord.BYTE]];
      if (memory >= runtimeMemories.length && this.#read(memory, byte) !== words[at + WaiterWord.SAW])
        this.notify(memory, byte, Infinity);
    }
  }
}
