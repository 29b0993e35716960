// Building blocks for scenarios: lanes and pooled handlers, without the workers that normally run them.
import { memory, os, scheduler } from '../../../../dist/internals.js';

const { GlobalWord, globals, LaneState, LaneWord, laneAt, schedulables } = scheduler;

export const NORMAL_BAND = 1;

/** `counts` says how many lanes each band has. */
export function configureLanes(maxActiveLanes, counts) {
  globals[GlobalWord.MAX_ACTIVE_LANES] = maxActiveLanes;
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

/** Returns a task that runs a lane's main loop. The task also does what the scheduler worker does after a death. */
export const lane =
  (number, band = NORMAL_BAND) =>
  (_, note) => {
    const [at, queue] = [laneAt(band, number), new scheduler.ReadyQueue(band, laneAt(band, number))];
    let deathsSeen = 0;
    const hasNewDeath = () => Atomics.load(memory.control, memory.ControlWord.DEATHS) !== deathsSeen;
    const attempt = () =>
      Atomics.load(globals, at + LaneWord.SIGNALLED) === 1 || hasNewDeath() || memory.PENDING;
    Atomics.store(globals, at + LaneWord.THREAD, memory.selfId());
    for (;;) {
      if (hasNewDeath()) (deathsSeen++, scheduler.dispatch(scheduler.ANY_LEVEL, 0));
      Atomics.store(globals, at + LaneWord.SIGNALLED, 0);
      const job = queue.take(LaneState.IDLE);
      if (job === null) memory.waitBlocking({ attempt, sets: [], exclusive: false }, Infinity);
      else {
        note(['begins', job.index]);
        note(['ends', job.index]);
        job.finish(false, (index) => queue.requeue(index));
      }
    }
  };
