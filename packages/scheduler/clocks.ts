import {
  AbsoluteTime,
  type AsyncOptions,
  checkAsyncOptions,
  checkInteger,
  Clock,
  IllegalStateError,
  rangeError,
  REALTIME,
  RelativeTime,
  show,
} from '../base/index.ts';
import { defineKind } from '../codec/index.ts';
import { HANDLERS_BLOCKER, load, PENDING, type Pending, waitFor } from '../memory/index.ts';
import { refuseWhileLoading } from '../modules/index.ts';
import { registerOwner } from './handle.ts';
import { currentJob, currentSchedulable } from './jobs/current-job.ts';
import { CPU_CLOCK, later, MAX_TIME, resolveTime, SEVERAL_CLOCKS, timeOn } from './state/clocks.ts';
import { notifyScheduler } from './state/dirty-set.ts';
import { ensureStarted } from './state/ensure-started.ts';
import { DirtySet, GlobalWord } from './state/global-layout.ts';
import { ClockWide, ClockWord, RecordKind, RecordWord } from './state/layout.ts';
import { create, pin, type Ref, refTo } from './state/lifetime.ts';
import { globals, resources, statusChanged } from './state/memory.ts';
import { RecordCache } from './state/record-cache.ts';
import { locked } from './state/record-lock.ts';
import { hasFailed } from './state/service-status.ts';
import { type Time, toTimeOrDelay } from './time-arguments.ts';

/** The CPU time of the whole process. Every instance is the same clock. */
export class CpuClock extends Clock {
  /** @internal */
  get id(): number {
    return CPU_CLOCK;
  }

  /** @internal */
  nowNs(): bigint {
    return timeOn(CPU_CLOCK);
  }

  override getResolution(): RelativeTime {
    return new RelativeTime(0, 1000, this);
  }
}

/** This thread's `ManualClock` objects, so that a getter returns the same object that the user created. */
const clockObjects = new RecordCache<WeakRef<ManualClock>>(resources);
/** When set, the next `ManualClock` constructor call wraps this existing record and does not create a new record. */
let refToWrap: Ref | null = null;

/** Simulation time, which moves only by `advance`. Timers, parameters and sleeps can all use it. */
export class ManualClock extends Clock {
  readonly #ref: Ref;

  /** The clock starts at `start`: an `AbsoluteTime`, or milliseconds from the clock's zero. */
  constructor(start: AbsoluteTime | number = 0) {
    super();
    if (refToWrap !== null) {
      [this.#ref, refToWrap] = [refToWrap, null];
    } else {
      const time = start instanceof AbsoluteTime ? start.toNanos() : new AbsoluteTime(start).toNanos();
      if (time < 0n || time >= MAX_TIME) {
        throw rangeError(
          `A ManualClock must start between its zero and 292 years later, not at ${show(start)}.`,
        );
      }
      registerOwner(this, (this.#ref = create(resources, RecordKind.CLOCK)));
      for (const wide of [ClockWide.BASE, ClockWide.NOW, ClockWide.TARGET])
        resources.storeBig(this.id, wide, time);
    }
    if (clockObjects.get(this.id, this.#ref.generation)?.deref() === undefined)
      clockObjects.set(this.#ref, new WeakRef(this));
  }

  /** @internal */
  get id(): number {
    return this.#ref.index;
  }

  /** @internal */
  nowNs(): bigint {
    return timeOn(this.id);
  }

  /**
   * Advances the clock by a duration, or to an `AbsoluteTime`. The clock stops at each time when something is due, and
   * waits there until the jobs released at that time have been handled. The promise resolves once the jobs due at the
   * target time have been handled too.
   *
   * Overlapping calls add up. After a timeout or an abort, the clock stays at the time it has reached, unless a later
   * call advances it further.
   */
  async advance(time: Time, options?: AsyncOptions): Promise<void> {
    const clock = this.id;
    const when = toTimeOrDelay(time, 'The time to advance', clock);
    const backwards = (): RangeError =>
      rangeError(`A clock can only go forwards, and ${show(time)} would not move it forwards.`);
    if (time === null || time === undefined) throw backwards();
    if (typeof time === 'number' ? time < 0 : time.toNanos() < 0n) throw backwards();
    checkAsyncOptions(options, 'advance()');
    if (currentSchedulable() !== 0 && [clock, SEVERAL_CLOCKS].includes(currentJob()?.simulation() ?? 0)) {
      throw new IllegalStateError(
        'A job that runs on a ManualClock cannot advance it. Sleep on the clock instead.',
      );
    }
    refuseWhileLoading();
    ensureStarted();
    const epoch = load(globals, GlobalWord.EPOCH);
    let from = 0n;
    const ticket = locked(resources, clock, () => {
      from = later(resources.loadBig(clock, ClockWide.TARGET), timeOn(clock));
      if (resolveTime(when, from) < from) throw backwards();
      resources.storeBig(clock, ClockWide.TARGET, resolveTime(when, from));
      const request = resources.add(clock, ClockWord.REQUESTED, 1) + 1;
      notifyScheduler(DirtySet.CLOCKS, clock);
      return request;
    });
    const attempt = (): true | Pending => {
      if (((resources.load(this.id, ClockWord.COMPLETED) - ticket) | 0) >= 0) return true;
      if (epoch === load(globals, GlobalWord.EPOCH) && !hasFailed()) return PENDING;
      throw new IllegalStateError('The scheduler worker ended before the clock had advanced.');
    };
    try {
      await waitFor(
        { attempt, sets: [statusChanged], exclusive: false, blocker: HANDLERS_BLOCKER },
        options,
        'advance()',
      );
    } catch (error) {
      locked(resources, clock, () => {
        if (resources.load(clock, ClockWord.REQUESTED) !== (ticket | 0)) return;
        resources.storeBig(clock, ClockWide.TARGET, epoch === load(globals, GlobalWord.EPOCH) ? from : 0n);
      });
      throw error;
    }
  }

  static {
    defineKind<ManualClock, number>({
      name: 'ManualClock',
      base: ManualClock,
      live: false, // The id alone identifies a pinned record, so a time on this clock can be posted to a buffer.
      pack: (clock) => (pin(clock.#ref), clock.id),
      create(id, subclass) {
        // Damaged bytes must not reach another record, or grow the table.
        checkInteger(id, "A clock's id", 1, resources.top());
        if (resources.load(id, RecordWord.KIND) !== RecordKind.CLOCK)
          throw rangeError(`No ManualClock has the id ${id}.`);
        if (subclass === undefined) return clockWithId(id) as ManualClock;
        refToWrap = refTo(resources, id);
        return Reflect.construct(ManualClock, [], subclass);
      },
    });
  }
}

const cpuClock = new CpuClock();

defineKind({
  name: 'CpuClock',
  base: CpuClock,
  live: false,
  pack: () => undefined,
  create: (_seed, subclass) => Reflect.construct(CpuClock, [], subclass ?? CpuClock),
});

/**
 * Returns the object for a clock id. The caller holds a record that refers to the clock, so the clock cannot be freed.
 */
export function clockWithId(id: number): Clock {
  if (id === REALTIME) return Clock.getRealtimeClock();
  if (id === CPU_CLOCK) return cpuClock;
  const ref = refTo(resources, id);
  const clock = clockObjects.get(id, ref.generation)?.deref();
  if (clock !== undefined) return clock;
  pin(ref);
  refToWrap = ref;
  return new ManualClock();
}
