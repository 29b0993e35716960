// Lanes and pooled handlers without their workers, for scenarios to be made of.
import { memory, os, scheduler } from '../../../../dist/internals.js';

const { GlobalWord, globals, LaneState, LaneWord, laneAt, schedulables } = scheduler;

export const NORMAL_BAND = 1;

/** `counts` says how many lanes each band has. */
export function seat(seats, counts) {
  globals[GlobalWord.MAX_ACTIVE_LANES] = seats;
  for (const [band, count] of Object.entries(counts)) globals[GlobalWord.LANE_COUNTS + Number(band)] = count;
}

export function pooledHandler(priority = os.Priority.NORM) {
  const { index, generation } = scheduler.createSchedulable(scheduler.RecordKind.POOLED);
  schedulables.set(index, scheduler.SchedWord.PRIORITY, priority);
  scheduler.requestLanes(index);
  return { index, generation };
}

export function release(...handlers) {
  const refs = handlers.map((handler) => ({ table: schedulables, ...handler }));
  scheduler.releaseAll(refs, scheduler.DIRECT);
}

/** The heart of a lane. It also does what the scheduler worker does after a death. */
export const lane =
  (number, band = NORMAL_BAND) =>
  (_, note) => {
    const [at, queue] = [laneAt(band, number), new scheduler.ReadyQueue(band, laneAt(band, number))];
    let burials = 0;
    const hasBuried = () => Atomics.load(memory.control, memory.ControlWord.DEATHS) !== burials;
    const attempt = () =>
      Atomics.load(globals, at + LaneWord.SIGNALLED) === 1 || hasBuried() || memory.PENDING;
    Atomics.store(globals, at + LaneWord.THREAD, memory.selfId());
    for (;;) {
      if (hasBuried()) (burials++, scheduler.dispatch(scheduler.ANY_LEVEL, 0));
      Atomics.store(globals, at + LaneWord.SIGNALLED, 0);
      const job = queue.take(LaneState.IDLE);
      if (job === null) memory.waitBlocking({ attempt, sets: [], exclusive: false }, Infinity);
      else {
        note(['begins', job.index]);
        note(['ends', job.index]);
        job.finish(false, (s) => queue.carry(s));
      }
    }
  };
