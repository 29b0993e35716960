/**
 * The state of a Future that several threads have. The layout is `CellWord`. The caller is in a transaction.
 *
 * CELL-1  A reference is held by each Future object that has not read the outcome yet, by each token on its way to another
 *         thread, and by the call that will settle the cell. A thread that dies holding one leaks the cell.
 * CELL-2  A freed cell is reused only as a cell, with its wait set untouched, since a waker or a waiter may still be using that set.
 */
import { WaitSet } from '../memory/index.ts';
import type { Arena } from './arena.ts';
import { ArenaWord, CellWord, Outcome } from './layout.ts';
import { freePayload, type Payload, writePayload } from './payload.ts';

/** Returns a pending cell with one reference. */
export function allocateCell(arena: Arena): number {
  let cell = arena.words[ArenaWord.FREE_CELLS];
  if (cell === 0) cell = arena.allocateZeroed(CellWord.SIZE);
  else arena.set(ArenaWord.FREE_CELLS, arena.words[cell + CellWord.NEXT_FREE]);
  arena.set(cell + CellWord.OUTCOME, Outcome.PENDING);
  arena.set(cell + CellWord.CALL, 0);
  arena.set(cell + CellWord.REFERENCES, 1);
  return cell;
}

export function retainCell(arena: Arena, cell: number): void {
  arena.add(cell + CellWord.REFERENCES, 1);
}

export function releaseCell(arena: Arena, cell: number): void {
  if (arena.add(cell + CellWord.REFERENCES, -1) > 0) return;
  freePayload(arena, cell + CellWord.PAYLOAD);
  arena.set(cell + CellWord.NEXT_FREE, arena.words[ArenaWord.FREE_CELLS]); // CELL-2
  arena.set(ArenaWord.FREE_CELLS, cell);
}

export function waitersOfCell(arena: Arena, cell: number): WaitSet {
  return new WaitSet(arena.words, cell + CellWord.WAITERS);
}

/** Returns false if the cell was settled already. */
export function settleCell(arena: Arena, cell: number, outcome: Outcome, payload: Payload): boolean {
  // @fault cell-first-wins
  if (arena.words[cell + CellWord.OUTCOME] !== Outcome.PENDING) return false;
  writePayload(arena, cell + CellWord.PAYLOAD, payload, 0);
  arena.set(cell + CellWord.CALL, 0);
  arena.set(cell + CellWord.OUTCOME, outcome);
  // @fault cell-wake
  arena.wakeAfter(waitersOfCell(arena, cell));
  return true;
}
