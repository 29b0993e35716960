// Lanes and pooled handlers without their workers, for scenarios to be made of.
import { core, kernel } from '../../../dist/internals.js';

const { Board, board, LaneState, LaneWord, laneAt, schedulables } = kernel;

export const NORMAL_BAND = 1;

/** `counts` says how many lanes each band has. */
export function seat(seats, counts) {
  board[Board.SEATS] = seats;
  for (const [band, count] of Object.entries(counts)) board[Board.LANE_COUNTS + Number(band)] = count;
}

export function pooledHandler(priority = kernel.Priority.NORM) {
  const { index, generation } = kernel.createSchedulable(kernel.Kind.POOLED);
  schedulables.set(index, kernel.SchedWord.PRIORITY, priority);
  kernel.enlist(index);
  return { index, generation };
}

export function release(...handlers) {
  const refs = handlers.map((handler) => ({ table: schedulables, ...handler }));
  kernel.releaseAll(refs, kernel.DIRECT);
}

/** The heart of a lane. It also does what the scheduler worker does after a death. */
export const lane =
  (number, band = NORMAL_BAND) =>
  (_, note) => {
    const [at, queue] = [laneAt(band, number), new kernel.ReadyQueue(band, laneAt(band, number))];
    let burials = 0;
    const hasBuried = () => Atomics.load(core.control, core.Header.BURIALS) !== burials;
    const attempt = () => Atomics.load(board, at + LaneWord.CALLED) === 1 || hasBuried() || core.PENDING;
    Atomics.store(board, at + LaneWord.THREAD, core.selfId());
    for (;;) {
      if (hasBuried()) (burials++, kernel.dispatch(kernel.ANY_LEVEL, 0));
      Atomics.store(board, at + LaneWord.CALLED, 0);
      const job = queue.take(LaneState.IDLE);
      if (job === null) core.waitBlocking({ attempt, sets: [], inTurn: false }, Infinity);
      else {
        note(['begins', job.index]);
        note(['ends', job.index]);
        job.finish(false, (s) => queue.carry(s));
      }
    }
  };
