/**
 * The scheduler worker. It fires timers, monitors deadlines and costs, advances manual clocks, and finds lanes for work
 * that has none. It runs no user code, and never blocks on a lock.
 *
 * All of its state can be rebuilt from shared memory, so a replacement starts by processing every record.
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
import { MAX_BURST } from '../jobs/deadlines.ts';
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

/**
 * Nothing signals that the CPU clock has reached a time. So the clock is read again at the earliest moment when it
 * could have reached the time, plus this margin.
 */
const MIN_CPU_WAIT_NS = 1_000_000n;

function earlier(a: bigint | null, b: bigint | null): bigint | null {
  return a === null || (b !== null && b < a) ? b : a;
}

function hasDirtyRecords(): boolean {
  return hasDirty(DirtySet.TIMERS) || hasDirty(DirtySet.SCHEDULABLES) || hasDirty(DirtySet.CLOCKS);
}

export class SchedulerWorker {
  readonly #processor: AlarmProcessor = new AlarmProcessor((schedulable) =>
    this.#manualClocks.addDependent(schedulable),
  );
  readonly #manualClocks = new ManualClockDriver(
    this.#processor,
    () => !this.#processor.isWaitingForLocks() && !hasDirtyRecords(),
  );
  readonly #watchdog = new Watchdog();
  readonly #cores = BigInt(availableParallelism());
  #disruptionsSeen = disruptionCount();

  readonly #wait: Wait<true> = {
    attempt: () =>
      hasDirtyRecords() ||
      this.#watchdog.isWanted() ||
      this.#mayStop() ||
      this.#disruptionsSeen !== disruptionCount() ||
      this.#processor.canRetry() ||
      PENDING,
    sets: [],
    exclusive: false,
    blocker: WORK_BLOCKER,
  };
  readonly #waitForLocks: Wait<true> = { ...this.#wait, sets: [contended] };

  /** Returns when the worker has been asked to stop, and has no postponed records or releases. */
  run(): void {
    while (!this.#mayStop()) {
      this.#drainAndExpire(REALTIME);
      this.#processChanges();
      this.#drainAndExpire(CPU_CLOCK);
      const moved = this.#manualClocks.step();
      this.#watchdog.checkIfDue();
      if (moved) continue;
      const next = this.#nextAlarm();
      storeBig(globalTimes, GlobalWord.WAKES_BY / 2, storable(next ?? MAX_TIME));
      blockUntil(this.#processor.isWaitingForLocks() ? this.#waitForLocks : this.#wait, next, false);
    }
  }

  #mayStop(): boolean {
    return load(globals, GlobalWord.STOP_REQUESTED) === 1 && !this.#processor.isWaitingForLocks();
  }

  #processChanges(): void {
    if (this.#disruptionsSeen !== disruptionCount()) {
      this.#disruptionsSeen = disruptionCount();
      dispatch(ANY_LEVEL, 0); // A dead thread may have set a handler's dirty bit and signalled no lane.
    }
    drainDirty(DirtySet.CLOCKS, this.#manualClocks.processClock);
    this.#drain(DirtySet.TIMERS, this.#processor.processTimer);
    this.#drain(DirtySet.SCHEDULABLES, this.#processor.processSchedulable);
    this.#processor.retry();
  }

  /** Drains a dirty set. Timers keep firing during a long drain. */
  #drain<Index extends number>(set: DirtySet, visit: (index: Index) => void): void {
    let count = 0;
    drainDirty(set, (index: Index) => {
      visit(index);
      if (++count % MAX_BURST === 0) this.#expireDue(REALTIME, nowNs());
    });
  }

  /**
   * If an alarm is due, processes the dirty timers and then expires the due alarms. A timer that was started in time
   * may still be in the dirty set, and must fire together with the other timers of its instant.
   */
  #drainAndExpire(clock: number): void {
    const first = this.#processor.alarms.first(clock);
    if (first === undefined) return;
    const now = timeOn(clock);
    if (first.time > now) return;
    // @fault drain-dirty-timers
    if (hasDirty(DirtySet.TIMERS)) this.#drain(DirtySet.TIMERS, this.#processor.processTimer);
    // @fault retry-locked-timers
    this.#processor.retry();
    this.#expireDue(clock, now);
  }

  /** Lanes are signalled once, after the whole batch of due alarms, so that they start with the most urgent handler. */
  #expireDue(clock: number, now: bigint): void {
    const { alarms } = this.#processor;
    beginBatch();
    for (let alarm, count = 0; count < MAX_BURST && (alarm = alarms.first(clock)) !== undefined; count++) {
      if (alarm.time > now) break;
      // @fault tied-timers-check
      if (alarms.isTied(clock)) count += this.#processor.expireTied(alarm);
      else this.#processor.expire(alarm);
    }
    endBatch();
  }

  #nextAlarm(): bigint | null {
    const { alarms } = this.#processor;
    const next = earlier(alarms.first(REALTIME)?.time ?? null, this.#watchdog.due);
    const onCpu = alarms.first(CPU_CLOCK);
    if (onCpu === undefined) return next;
    const left = onCpu.time - timeOn(CPU_CLOCK);
    return earlier(next, nowNs() + (left <= 0n ? 0n : left / this.#cores + MIN_CPU_WAIT_NS));
  }
}

/** Makes the scheduler worker process every schedulable, which repairs whatever a dead lane was doing. */
export function markAllSchedulablesDirty(): void {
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
  markAllSchedulablesDirty();
  for (let timer = events.top(); timer > 0; timer--) markDirty(DirtySet.TIMERS, timer);
  for (let clock = resources.top(); clock > 0; clock--) markDirty(DirtySet.CLOCKS, clock);
  resumeLanes();
  statusChanged.wakeAll();
  new SchedulerWorker().run();
}
