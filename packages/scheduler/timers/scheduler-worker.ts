/**
 * The scheduler worker. It fires timers, watches deadlines and costs, advances manual clocks, and finds lanes for work
 * that has none. It runs no user code, and waits for no lock.
 *
 * Everything that it knows is in shared memory, so a successor starts by looking at every record.
 */
import { availableParallelism } from 'node:os';
import { nowNs, REALTIME } from '../../base/index.ts';
import { introduce, load, PENDING, selfId, store, storeBig, type Wait, WORK } from '../../memory/index.ts';
import { manageThisThread, SCHEDULER_PRIORITY, setThreadPriority, sharpenTimers } from '../../os/index.ts';
import { BURST } from '../jobs/deadlines.ts';
import { ANY_LEVEL, dispatch, resumeLanes } from '../state/bands.ts';
import { CPU_CLOCK, MAX_TIME, storable, timeOn } from '../state/clocks.ts';
import { drain, hasMarks, mark, rouseScheduler } from '../state/dirty-set.ts';
import { Board, MarkSet } from '../state/global-layout.ts';
import { board, boardTimes, events, news, schedulables, settings } from '../state/memory.ts';
import { beginBatch, contended, endBatch } from '../state/record-lock.ts';
import { upsets } from '../state/service-status.ts';
import { Inspector } from './alarm-processor.ts';
import { blockUntil } from './block-until.ts';
import { Watchdog } from './lane-watchdog.ts';
import { Simulations } from './manual-clocks.ts';

/** Nothing signals a CPU time, so it is read again when it could have been reached, but no sooner than this. */
const SHORTEST_CPU_WAIT_NS = 1_000_000n;

function earlier(a: bigint | null, b: bigint | null): bigint | null {
  return a === null || (b !== null && b < a) ? b : a;
}

function hasAnyMarks(): boolean {
  return hasMarks(MarkSet.TIMERS) || hasMarks(MarkSet.SCHEDULABLES) || hasMarks(MarkSet.CLOCKS);
}

export class SchedulerWorker {
  readonly #inspector: Inspector = new Inspector((s) => this.#simulations.enrol(s));
  readonly #simulations = new Simulations(
    this.#inspector,
    () => !this.#inspector.isHeldUp() && !hasAnyMarks(),
  );
  readonly #watchdog = new Watchdog();
  readonly #cores = BigInt(availableParallelism());
  #upsets = upsets();

  readonly #wait: Wait<true> = {
    attempt: () =>
      hasAnyMarks() ||
      this.#watchdog.isWanted() ||
      this.#mayLeave() ||
      this.#upsets !== upsets() ||
      this.#inspector.canRetry() ||
      PENDING,
    sets: [],
    inTurn: false,
    subject: WORK,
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
      storeBig(boardTimes, Board.WAKES_BY / 2, storable(next ?? MAX_TIME));
      blockUntil(this.#inspector.isHeldUp() ? this.#waitForLocks : this.#wait, next, false);
    }
  }

  #mayLeave(): boolean {
    return load(board, Board.DISMISSED) === 1 && !this.#inspector.isHeldUp();
  }

  #absorb(): void {
    if (this.#upsets !== upsets()) {
      this.#upsets = upsets();
      dispatch(ANY_LEVEL, 0); // The dead thread may have marked a handler and called no lane.
    }
    drain(MarkSet.CLOCKS, this.#simulations.lookAtClock);
    this.#drain(MarkSet.TIMERS, this.#inspector.lookAtTimer);
    this.#drain(MarkSet.SCHEDULABLES, this.#inspector.lookAtSchedulable);
    this.#inspector.retry();
  }

  /** Timers go on firing during a long drain. */
  #drain(set: MarkSet, look: (index: number) => void): void {
    let count = 0;
    drain(set, (index) => {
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
    if (hasMarks(MarkSet.TIMERS)) this.#drain(MarkSet.TIMERS, this.#inspector.lookAtTimer);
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
    return earlier(next, nowNs() + (left <= 0n ? 0n : left / this.#cores + SHORTEST_CPU_WAIT_NS));
  }
}

/** Has the scheduler worker look at every schedulable, which repairs whatever a dead lane was doing. */
export function markAllSchedulables(): void {
  for (let s = schedulables.top(); s > 0; s--) mark(MarkSet.SCHEDULABLES, s);
}

export function dismissScheduler(): void {
  store(board, Board.DISMISSED, 1);
  rouseScheduler();
}

export function runScheduler(): void {
  introduce('scheduler', 'scheduler');
  manageThisThread();
  setThreadPriority(selfId(), SCHEDULER_PRIORITY);
  sharpenTimers();
  store(board, Board.BACKLOG, 0);
  store(board, Board.SCHEDULER, selfId());
  markAllSchedulables();
  for (let timer = events.top(); timer > 0; timer--) mark(MarkSet.TIMERS, timer);
  for (let clock = settings.top(); clock > 0; clock--) mark(MarkSet.CLOCKS, clock);
  resumeLanes();
  news.wakeAll();
  new SchedulerWorker().run();
}
