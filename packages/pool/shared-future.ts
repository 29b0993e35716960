/** A Future's hold on a cell. A call's cell is in its pool's memory, and any other is in an arena of the thread that first sent it. */
import { onExplorerReset } from '../base/index.ts';
import { Frame } from '../codec/index.ts';
import { load, newBlocker, PENDING, tryAgain, type Wait, waitFor, type WaitSet } from '../memory/index.ts';
import { allocateArena, Arena } from './arena.ts';
import { cancel } from './calls.ts';
import { allocateCell, releaseCell, retainCell, settleCell, waitersOfCell } from './cell.ts';
import { sharedNowMs } from './clock.ts';
import { ArenaWord, CellWord, Outcome, PayloadFormat } from './layout.ts';
import { errorOf, outcomeOfEnd } from './outcomes.ts';
import { type Payload, readPayload } from './payload.ts';
import { openPool, type PoolAddress, type PoolMemory } from './pool-memory.ts';
import type { FutureSource, Reject, Resolve } from './source.ts';
import { unpack } from './values.ts';

/** A reference to a cell, as it is sent to another thread. */
export interface CellAddress {
  readonly memory: SharedArrayBuffer;
  /** Those of the pool, if it is a call's cell. */
  readonly settings: PoolAddress['settings'] | undefined;
  readonly cell: number;
  /** True if the receiver takes over the sender's reference. Otherwise that is kept for good, since any number may receive it. */
  readonly isSingleUse: boolean;
}

export const FUTURE_BLOCKER = newBlocker('future');

let ownArena: Arena | null = null;
onExplorerReset(() => (ownArena = null));

const dropped = new FinalizationRegistry<{ arena: Arena; cell: number }>(({ arena, cell }) =>
  release(arena, cell),
);

/** It does not block, since the supervisor calls it too. */
function release(arena: Arena, cell: number): void {
  void arena.transactAsync(() => releaseCell(arena, cell));
}

function openArena({ memory, settings }: CellAddress): { arena: Arena; pool: PoolMemory | null } {
  const pool = settings === undefined ? null : openPool({ memory, settings });
  return { arena: pool ?? new Arena(memory), pool };
}

export function discardCell(address: CellAddress): void {
  if (address.isSingleUse) release(openArena(address).arena, address.cell);
}

export class SharedFuture implements FutureSource {
  readonly arena: Arena;
  readonly pool: PoolMemory | null;
  readonly sets: readonly WaitSet[];
  /** 0 once the outcome has been read, and the reference released (CELL-1). */
  #cell: number;
  readonly #resolve: Resolve;
  readonly #reject: Reject;
  #watch: Wait<true> | null = null;

  static create(resolve: Resolve, reject: Reject): SharedFuture {
    const arena = (ownArena ??= new Arena(allocateArena(ArenaWord.SIZE)));
    return new SharedFuture(
      arena,
      null,
      arena.transact(() => allocateCell(arena)),
      resolve,
      reject,
    );
  }

  static open(address: CellAddress, resolve: Resolve, reject: Reject): SharedFuture {
    const { arena, pool } = openArena(address);
    arena.transact(() => address.isSingleUse || retainCell(arena, address.cell)); // It also brings the views up to date.
    return new SharedFuture(arena, pool, address.cell, resolve, reject);
  }

  private constructor(arena: Arena, pool: PoolMemory | null, cell: number, resolve: Resolve, reject: Reject) {
    this.arena = arena;
    this.pool = pool;
    this.sets = [waitersOfCell(arena, cell)];
    this.#cell = cell;
    this.#resolve = resolve;
    this.#reject = reject;
    dropped.register(this, { arena, cell }, this);
  }

  callAddress(): number {
    return this.#cell && this.arena.words[this.#cell + CellWord.CALL];
  }

  poll(): void {
    const { arena, pool } = this;
    const cell = this.#cell;
    if (cell === 0) return;
    const hasEnded = pool !== null && pool.hasEnded();
    if (!hasEnded && load(arena.words, cell + CellWord.OUTCOME) === Outcome.PENDING) return;
    let payload: Payload = PayloadFormat.EMPTY;
    const outcome: Outcome = arena.transact(() => {
      if (hasEnded) settleCell(arena, cell, outcomeOfEnd(pool), PayloadFormat.EMPTY);
      const found = arena.words[cell + CellWord.OUTCOME]; // ARENA-3
      if (found === Outcome.PENDING) return found;
      payload = readPayload(arena, cell + CellWord.PAYLOAD, new Frame(0));
      releaseCell(arena, cell);
      return found;
    });
    if (outcome === Outcome.PENDING) return;
    this.#cell = 0;
    dropped.unregister(this);
    try {
      if (outcome === Outcome.VALUE) this.#resolve(unpack(payload));
      else this.#reject(outcome === Outcome.ERROR ? unpack(payload, outcome) : errorOf(outcome, pool), true);
    } catch (error) {
      this.#reject(error, true);
    }
  }

  watch(isWanted: () => boolean): void {
    if (this.#watch !== null) return tryAgain(this.#watch);
    const attempt = (): true | typeof PENDING => {
      this.poll();
      if (this.#cell !== 0 && isWanted()) return PENDING;
      this.#watch = null;
      return true;
    };
    this.#watch = {
      attempt,
      sets: this.sets,
      exclusive: false,
      blocker: this.pool?.blocker ?? FUTURE_BLOCKER,
    };
    void waitFor(this.#watch, undefined, 'getAsync()');
  }

  trySettle(outcome: Outcome, payload: Payload): boolean {
    const { arena, pool } = this;
    const won = arena.transact(() => {
      if (pool === null) return settleCell(arena, this.#cell, outcome, payload);
      const call = this.callAddress();
      return call !== 0 && cancel(pool, call, sharedNowMs(), outcome, payload);
    });
    this.poll();
    return won;
  }

  share(): number {
    this.arena.transact(() => retainCell(this.arena, this.#cell));
    return this.#cell;
  }
}
