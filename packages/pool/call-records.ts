/** A client's own list of its records of calls, and of the call in each. Only the client's thread uses it. */
import { addSlab } from './client-records.ts';
import { sharedNowMs } from './clock.ts';
import type { Execution } from './execution.ts';
import { CallWord, PayloadWord } from './layout.ts';
import type { CallSettings } from './options.ts';
import {
  allocateBlock,
  fillPayload,
  freePayload,
  INLINE_BYTES,
  needsBlock,
  type Payload,
} from './payload.ts';
import type { PendingCall } from './pending-call.ts';
import type { PoolMemory } from './pool-memory.ts';

export class CallRecords {
  readonly #pool: PoolMemory;
  readonly #client: number;
  /** By `CallWord.INDEX`. */
  readonly #addresses: number[] = [];
  readonly #calls: (PendingCall | null)[] = [];
  readonly #freeIndices: number[] = [];

  /** `client` is the address of the client's record. */
  constructor(pool: PoolMemory, client: number) {
    this.#pool = pool;
    this.#client = client;
  }

  freeCount(): number {
    return this.#freeIndices.length;
  }

  callAt(index: number): PendingCall | null {
    return this.#calls[index] ?? null;
  }

  /** Gives a call a free record, and returns its address. */
  fill(
    call: PendingCall,
    task: number,
    payload: Payload,
    flags: number,
    level: number,
    { timeoutMs, worker }: Pick<CallSettings, 'timeoutMs' | 'worker'>,
    parent: Execution | null,
  ): number {
    const pool = this.#pool;
    const index = this.#freeIndices.pop()!;
    const address = (call.address = this.#addresses[index]);
    const at = address + CallWord.PAYLOAD;
    this.#calls[index] = call;
    const { words, floats } = pool;
    words[address + CallWord.SERIAL] = call.serial;
    words[address + CallWord.PARENT] = parent === null ? 0 : (parent.forkId ||= call.serial);
    words[address + CallWord.TASK] = task;
    words[address + CallWord.LEVEL] = level;
    words[address + CallWord.FLAGS] = flags;
    words[address + CallWord.KEY] = words[address + CallWord.CELL] = 0;
    words[address + CallWord.WORKER] = (worker ?? -1) + 1;
    floats[(address + CallWord.TIMEOUT_MS) >> 1] = timeoutMs;
    floats[(address + CallWord.SUBMITTED_AT) >> 1] = sharedNowMs();
    const block = needsBlock(payload, INLINE_BYTES)
      ? pool.transact(() => allocateBlock(pool, at, payload.size))
      : 0;
    fillPayload(pool, at, payload, block);
    return address;
  }

  addSlab(): void {
    const pool = this.#pool;
    const first = this.#addresses.length;
    for (const address of pool.transact(() => addSlab(pool, this.#client))) {
      pool.words[address + CallWord.CLIENT] = this.#client;
      pool.words[address + CallWord.INDEX] = this.#addresses.push(address) - 1;
      this.#calls.push(null);
    }
    for (let index = this.#addresses.length - 1; index >= first; index--) this.#freeIndices.push(index);
  }

  /** It does nothing for a call that has no record. */
  free(call: PendingCall): void {
    const pool = this.#pool;
    const { address } = call;
    if (address === 0) return;
    const at = address + CallWord.PAYLOAD;
    if (pool.words[at + PayloadWord.BLOCK] !== 0) pool.transact(() => freePayload(pool, at));
    const index = pool.words[address + CallWord.INDEX];
    call.address = 0;
    this.#calls[index] = null;
    this.#freeIndices.push(index);
  }

  /** For a pool that has ended: returns every call, and lets go of the records. */
  takeAll(): PendingCall[] {
    const calls = this.#calls.splice(0).filter((call) => call !== null);
    for (const call of calls) call.address = 0;
    return calls;
  }
}
