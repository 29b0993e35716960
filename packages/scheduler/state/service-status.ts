/** Whether the service and its workers are running, as any thread can tell. */
import { add, control, Header, isAlive, load } from '../../memory/index.ts';
import { rouseScheduler } from './dirty-set.ts';
import { Board } from './global-layout.ts';
import { board, news } from './memory.ts';

/** Whether the scheduler worker has been given up. */
export function hasFailed(): boolean {
  return load(board, Board.FAILED) === load(board, Board.EPOCH) + 1;
}

/** Whether a service was in charge and has died. */
export function isLeaderless(): boolean {
  const leader = load(board, Board.LEADER);
  return leader !== 0 && !isAlive(leader);
}

/** Changes when a record may have stopped being busy without being touched. */
export function upsets(): number {
  return (load(control, Header.BURIALS) + load(board, Board.UPSETS)) | 0;
}

export function announceUpset(): void {
  add(board, Board.UPSETS, 1);
  news.wakeAll();
  rouseScheduler();
}
