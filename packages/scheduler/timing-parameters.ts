import { type Clock, type Duration, type RelativeTime, typeError } from '../base/index.ts';
import type { Class } from '../codec/index.ts';
import { attachHandler, checkHandler } from './firing.ts';
import { clockWithId } from './clocks.ts';
import { changeIfFeasible } from './feasibility/feasibility-set.ts';
import { proposedValue } from './feasibility/proposal.ts';
import { Handle, indexOf, localStateOf, refOf, resolveReference } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { destroyedError } from './jobs/events.ts';
import { Parameters, propagateChange } from './parameters.ts';
import { ParamWide, ParamWord, type RecordKind, RecordWord } from './state/layout.ts';
import { create, drop, refTo, retain, tryRetain } from './state/lifetime.ts';
import { resources, schedulables } from './state/memory.ts';
import { locked } from './state/record-lock.ts';
import { costNs, deadlineNs, firstClockOf, periodNs, relativeTime, toTimeOrDelay } from './time-arguments.ts';

const DEFAULT_QUEUE_LENGTH = 16;

type MaybeHandler = AsyncEventHandler | null;

export function wordOf(parameters: Handle, word: ParamWord): number {
  return resources.load(indexOf(parameters), word);
}

export function wideOf(parameters: Handle, wide: ParamWide): bigint {
  return proposedValue<bigint>(refOf(parameters), wide) ?? resources.loadBig(indexOf(parameters), wide);
}

export function setWord(parameters: Handle, word: ParamWord, value: number): void {
  resources.store(indexOf(parameters), word, value);
  propagateChange(parameters);
}

export function setWide(parameters: Handle, wide: ParamWide, value: bigint): void {
  resources.storeBig(indexOf(parameters), wide, value);
  propagateChange(parameters);
}

export const clockId = (parameters: Handle): number => wordOf(parameters, ParamWord.CLOCK);
export const clockFor = (parameters: Handle): Clock => clockWithId(clockId(parameters));

export function durationOf(parameters: Handle, wide: ParamWide): RelativeTime {
  return relativeTime(wideOf(parameters, wide), clockFor(parameters));
}

function handlerOf(parameters: Handle, word: ParamWord): MaybeHandler {
  const ref = locked(resources, indexOf(parameters), () => {
    const index = wordOf(parameters, word);
    return index === 0 ? null : (retain(schedulables, index), refTo(schedulables, index));
  });
  if (ref === null) return null;
  const handler = resolveReference<AsyncEventHandler>(ref, localStateOf(parameters)[word]);
  drop(schedulables, ref.index);
  return handler;
}

function bindHandler(parameters: Handle, word: ParamWord, handler: MaybeHandler): void {
  if (handler !== null) attachHandler(handler);
  if (handler !== null && !tryRetain(refOf(handler))) throw destroyedError('handler');
  const index = indexOf(parameters);
  const old = locked(resources, index, () =>
    resources.exchange(index, word, handler === null ? 0 : refOf(handler).index),
  );
  localStateOf(parameters)[word] = handler;
  drop(schedulables, old);
}

interface TimingArguments {
  readonly start?: unknown;
  readonly period?: readonly [value: unknown, name: string];
  readonly cost: unknown;
  readonly deadline: unknown;
  readonly overrunHandler: unknown;
  readonly missHandler: unknown;
}

/**
 * The base class of release parameters and processing groups. The clock comes from the times passed to the constructor,
 * and cannot be changed.
 */
export abstract class TimingParameters extends Parameters {
  /** @internal */
  constructor(
    kind: RecordKind,
    { start, period, cost, deadline, overrunHandler, missHandler }: TimingArguments,
  ) {
    const clock = firstClockOf(start, period?.[0], deadline).id;
    const wides = [
      [ParamWide.START, toTimeOrDelay(start, 'The start', clock)],
      [ParamWide.PERIOD, period === undefined ? 0n : periodNs(...period, clock)],
      [ParamWide.COST, costNs(cost)],
      [ParamWide.DEADLINE, deadlineNs(deadline, clock)],
    ] as const;
    const [overrun, miss] = [
      checkHandler(overrunHandler, 'overrunHandler'),
      checkHandler(missHandler, 'missHandler'),
    ];
    super(create(resources, kind), true);
    const index = indexOf(this);
    retain(resources, clock);
    resources.store(index, ParamWord.CLOCK, clock);
    resources.store(index, ParamWord.QUEUE_LENGTH, DEFAULT_QUEUE_LENGTH);
    for (const [wide, value] of wides) resources.storeBig(index, wide, value);
    if (overrun !== null) bindHandler(this, ParamWord.OVERRUN_HANDLER, overrun);
    if (miss !== null) bindHandler(this, ParamWord.MISS_HANDLER, miss);
  }

  /** The CPU time that a job may use. 0 is no limit. */
  getCost(): RelativeTime {
    return relativeTime(wideOf(this, ParamWide.COST), firstClockOf());
  }

  /** Sets the CPU time that a job may use, without testing feasibility. Null or 0 means no limit. */
  setCost(cost: Duration | null): void {
    setWide(this, ParamWide.COST, costNs(cost));
  }

  /**
   * The deadline, counted from a release. The default is the period or the minimum inter-arrival time, or null if there
   * is neither.
   */
  getDeadline(): RelativeTime | null {
    const deadline = wideOf(this, ParamWide.DEADLINE) || wideOf(this, ParamWide.PERIOD);
    return deadline === 0n ? null : relativeTime(deadline, clockFor(this));
  }

  /** Sets the deadline, counted from a release. Null restores the default. */
  setDeadline(deadline: Duration | null): void {
    setWide(this, ParamWide.DEADLINE, deadlineNs(deadline, clockId(this)));
  }

  /** The handler that is released when a job exceeds the cost, or null. */
  getCostOverrunHandler(): AsyncEventHandler | null {
    return handlerOf(this, ParamWord.OVERRUN_HANDLER);
  }

  /** Sets the handler that is released, once for each job, when a job exceeds the cost. Null removes the handler. */
  setCostOverrunHandler(handler: AsyncEventHandler | null): void {
    bindHandler(this, ParamWord.OVERRUN_HANDLER, checkHandler(handler, 'The overrun handler'));
  }

  /** The handler that is released when a deadline is missed; or null. */
  getDeadlineMissHandler(): AsyncEventHandler | null {
    return handlerOf(this, ParamWord.MISS_HANDLER);
  }

  /**
   * Sets the handler that is released as a deadline passes, while the late job is still running or waiting. Null
   * removes the handler.
   */
  setDeadlineMissHandler(handler: AsyncEventHandler | null): void {
    bindHandler(this, ParamWord.MISS_HANDLER, checkHandler(handler, 'The miss handler'));
    propagateChange(this);
  }

  /** Returns a copy with equal values and the same handlers. No schedulable is bound to the copy. */
  clone(): this {
    const index = indexOf(this);
    const ref = create(resources, resources.load(index, RecordWord.KIND));
    const copy: this = Object.assign(Reflect.construct(Handle, [ref, true], this.constructor as Class), this);
    retain(resources, clockId(this));
    for (const word of [
      ParamWord.CLOCK,
      ParamWord.QUEUE_LENGTH,
      ParamWord.ON_OVERFLOW,
      ParamWord.ON_VIOLATION,
      ParamWord.LATE,
    ]) {
      resources.store(ref.index, word, wordOf(this, word));
    }
    for (const wide of [ParamWide.START, ParamWide.PERIOD, ParamWide.COST, ParamWide.DEADLINE]) {
      resources.storeBig(ref.index, wide, wideOf(this, wide));
    }
    for (const word of [ParamWord.OVERRUN_HANDLER, ParamWord.MISS_HANDLER])
      bindHandler(copy, word, handlerOf(this, word));
    return copy;
  }
}

/** `times` is the cost and the deadline, with or without a period before them. */
export function setTimesIfFeasible(
  parameters: Handle,
  times: readonly unknown[],
  periodName: string | null,
): boolean {
  const clock = clockId(parameters);
  if (times.length < 2)
    throw typeError('setIfFeasible() needs a cost and a deadline. Pass null for the default of either.');
  const withPeriod = periodName !== null && times.length > 2;
  const [cost, deadline] = times.slice(withPeriod ? 1 : 0);
  const values = new Map([
    [ParamWide.COST, costNs(cost)],
    [ParamWide.DEADLINE, deadlineNs(deadline, clock)],
  ]);
  if (withPeriod) values.set(ParamWide.PERIOD, periodNs(times[0], periodName, clock));
  return changeIfFeasible(parameters, values);
}
