/**
 * The scheduler worker. It fires timers, watches deadlines and costs, advances manual clocks, and finds lanes for work
 * that has none. It runs no user code, and waits for no lock.
 *
 * Everything that it knows is in shared memory, so a successor starts by looking at every record.
 */
import { availableParallelism } from 'node:os';
import { nowNs, REALTIME } from '../../base/index.ts';
import {
  load,
  PENDING,
  selfId,
  setThreadIdentity,
  store,
  storeBig,
  type Wait,
  WORK_BLOCKER,
} from '../../memory/index.ts';
import {
  manageThisThread,
  minimizeTimerSlack,
  SCHEDULER_PRIORITY,
  setThreadPriority,
} from '../../os/index.ts';
import { BURST } from '../jobs/deadlines.ts';
import { ANY_LEVEL, dispatch, resumeLanes } from '../state/bands.ts';
import { CPU_CLOCK, MAX_TIME, storable, timeOn } from '../state/clocks.ts';
import { drainDirty, hasDirty, markDirty, wakeScheduler } from '../state/dirty-set.ts';
import { DirtySet, GlobalWord } from '../state/global-layout.ts';
import { events, globals, globalTimes, resources, schedulables, statusChanged } from '../state/memory.ts';
import { beginBatch, contended, endBatch } from '../state/record-lock.ts';
import { disruptionCount } from '../state/service-status.ts';
import { AlarmProcessor } from './alarm-processor.ts';
import { blockUntil } from './block-until.ts';
import { Watchdog } from './lane-watchdog.ts';
import { ManualClockDriver } from './manual-clocks.ts';

/** Nothing signals a CPU time, so it is read again when it could have been reached, but no sooner than this. */
const MIN_CPU_WAIT_NS = 1_000_000n;

function earlier(a: bigint | null, b: bigint | null): bigint | null {
  return a === null || (b !== null && b < a) ? b : a;
}

function hasAnyMarks(): boolean {
  return hasDirty(DirtySet.TIMERS) || hasDirty(DirtySet.SCHEDULABLES) || hasDirty(DirtySet.CLOCKS);
}

export class SchedulerWorker {
  readonly #inspector: AlarmProcessor = new AlarmProcessor((schedulable) =>
    this.#simulations.enrol(schedulable),
  );
  readonly #simulations = new ManualClockDriver(
    this.#inspector,
    () => !this.#inspector.isHeldUp() && !hasAnyMarks(),
  );
  readonly #watchdog = new Watchdog();
  readonly #cores = BigInt(availableParallelism());
  #upsets = disruptionCount();

  readonly #wait: Wait<true> = {
    attempt: () =>
      hasAnyMarks() ||
      this.#watchdog.isWanted() ||
      this.#mayLeave() ||
      this.#upsets !== disruptionCount() ||
      this.#inspector.canRetry() ||
      PENDING,
    sets: [],
    exclusive: false,
    blocker: WORK_BLOCKER,
  };
  readonly #waitForLocks: Wait<true> = { ...this.#wait, sets: [contended] };

  /** Returns when it has been dismissed, and has no releases in hand. */
  run(): void {
    while (!this.#mayLeave()) {
      this.#ringHeard(REALTIME);
      this.#absorb();
      this.#ringHeard(CPU_CLOCK);
      const moved = this.#simulations.step();
      this.#watchdog.lookIfDue();
      if (moved) continue;
      const next = this.#nextAlarm();
      storeBig(globalTimes, GlobalWord.WAKES_BY / 2, storable(next ?? MAX_TIME));
      blockUntil(this.#inspector.isHeldUp() ? this.#waitForLocks : this.#wait, next, false);
    }
  }

  #mayLeave(): boolean {
    return load(globals, GlobalWord.STOP_REQUESTED) === 1 && !this.#inspector.isHeldUp();
  }

  #absorb(): void {
    if (this.#upsets !== disruptionCount()) {
      this.#upsets = disruptionCount();
      dispatch(ANY_LEVEL, 0); // The dead thread may have marked a handler and called no lane.
    }
    drainDirty(DirtySet.CLOCKS, this.#simulations.lookAtClock);
    this.#drain(DirtySet.TIMERS, this.#inspector.lookAtTimer);
    this.#drain(DirtySet.SCHEDULABLES, this.#inspector.lookAtSchedulable);
    this.#inspector.retry();
  }

  /** Timers go on firing during a long drain. */
  #drain<Index extends number>(set: DirtySet, look: (index: Index) => void): void {
    let count = 0;
    drainDirty(set, (index: Index) => {
      look(index);
      if (++count % BURST === 0) this.#ringDue(REALTIME, nowNs());
    });
  }

  /** A timer that was started in time may not have been looked at yet, and must not be left out of its instant. */
  #ringHeard(clock: number): void {
    const first = this.#inspector.alarms.first(clock);
    if (first === undefined) return;
    const now = timeOn(clock);
    if (first.time > now) return;
    // @fault drain-dirty-timers
    if (hasDirty(DirtySet.TIMERS)) this.#drain(DirtySet.TIMERS, this.#inspector.lookAtTimer);
    // @fault retry-locked-timers
    this.#inspector.retry();
    this.#ringDue(clock, now);
  }

  /** Lanes are called once, after all that is due, so that they start with the most urgent. */
  #ringDue(clock: number, now: bigint): void {
    const { alarms } = this.#inspector;
    beginBatch();
    for (let alarm, count = 0; count < BURST && (alarm = alarms.first(clock)) !== undefined; count++) {
      if (alarm.time > now) break;
      // @fault tied-timers-check
      if (alarms.isTied(clock)) count += this.#inspector.ringTogether(alarm);
      else this.#inspector.ring(alarm);
    }
    endBatch();
  }

  #nextAlarm(): bigint | null {
    const { alarms } = this.#inspector;
    const next = earlier(alarms.first(REALTIME)?.time ?? null, this.#watchdog.due);
    const onCpu = alarms.first(CPU_CLOCK);
    if (onCpu === undefined) return next;
    const left = onCpu.time - timeOn(CPU_CLOCK);
    return earlier(next, nowNs() + (left <= 0n ? 0n : left / this.#cores + MIN_CPU_WAIT_NS));
  }
}

/** Has the scheduler worker look at every schedulable, which repairs whatever a dead lane was doing. */
export function markAllSchedulables(): void {
  for (let schedulable = schedulables.top(); schedulable > 0; schedulable--)
    markDirty(DirtySet.SCHEDULABLES, schedulable);
}

export function askSchedulerToStop(): void {
  store(globals, GlobalWord.STOP_REQUESTED, 1);
  wakeScheduler();
}

export function runScheduler(): void {
  setThreadIdentity('scheduler', 'scheduler');
  manageThisThread();
  setThreadPriority(selfId(), SCHEDULER_PRIORITY);
  minimizeTimerSlack();
  store(globals, GlobalWord.BACKLOG, 0);
  store(globals, GlobalWord.SCHEDULER, selfId());
  markAllSchedulables();
  for (let timer = events.top(); timer > 0; timer--) markDirty(DirtySet.TIMERS, timer);
  for (let clock = resources.top(); clock > 0; clock--) markDirty(DirtySet.CLOCKS, clock);
  resumeLanes();
  statusChanged.wakeAll();
  new SchedulerWorker().run();
}
