import { type Clock, type Duration, type RelativeTime, typeError } from '../base/index.ts';
import type { Class } from '../codec/index.ts';
import { attachHandler, checkHandler } from './attachment.ts';
import { clockWithId } from './clocks.ts';
import { changeIfFeasible } from './feasibility/feasibility-set.ts';
import { proposedValue } from './feasibility/proposal.ts';
import { Handle, indexOf, memoOf, refOf, resolveLink } from './handle.ts';
import type { AsyncEventHandler } from './handler.ts';
import { destroyedError } from './jobs/events.ts';
import { announce, Parameters } from './parameters.ts';
import { ParamWide, ParamWord, type RecordKind, RecordWord } from './state/layout.ts';
import { create, drop, refTo, retain, tryRetain } from './state/lifetime.ts';
import { resources, schedulables } from './state/memory.ts';
import { locked } from './state/record-lock.ts';
import { clockAmong, costNs, deadlineNs, periodNs, relativeTime, whenOf } from './times.ts';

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
  announce(parameters);
}

export function setWide(parameters: Handle, wide: ParamWide, value: bigint): void {
  resources.storeBig(indexOf(parameters), wide, value);
  announce(parameters);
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
  const handler = resolveLink<AsyncEventHandler>(ref, memoOf(parameters)[word]);
  drop(schedulables, ref.index);
  return handler;
}

function linkHandler(parameters: Handle, word: ParamWord, handler: MaybeHandler): void {
  if (handler !== null) attachHandler(handler);
  if (handler !== null && !tryRetain(refOf(handler))) throw destroyedError('handler');
  const index = indexOf(parameters);
  const old = locked(resources, index, () =>
    resources.exchange(index, word, handler === null ? 0 : refOf(handler).index),
  );
  memoOf(parameters)[word] = handler;
  drop(schedulables, old);
}

interface Values {
  readonly start?: unknown;
  readonly period?: readonly [value: unknown, name: string];
  readonly cost: unknown;
  readonly deadline: unknown;
  readonly overrunHandler: unknown;
  readonly missHandler: unknown;
}

/** What release parameters and processing groups share. Their clock is that of their times, and cannot be changed. */
export abstract class TimingParameters extends Parameters {
  /** @internal */
  constructor(kind: RecordKind, { start, period, cost, deadline, overrunHandler, missHandler }: Values) {
    const clock = clockAmong(start, period?.[0], deadline).id;
    const wides = [
      [ParamWide.START, whenOf(start, 'The start', clock)],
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
    if (overrun !== null) linkHandler(this, ParamWord.OVERRUN_HANDLER, overrun);
    if (miss !== null) linkHandler(this, ParamWord.MISS_HANDLER, miss);
  }

  /** The CPU time that a job may use. 0 is no limit. */
  getCost(): RelativeTime {
    return relativeTime(wideOf(this, ParamWide.COST), clockAmong());
  }

  /** The CPU time that a job may use; null or 0 is no limit. Feasibility is not tested. */
  setCost(cost: Duration | null): void {
    setWide(this, ParamWide.COST, costNs(cost));
  }

  /** From a release. Unless it has been set, it is the period or the minimum inter-arrival time; null if there is none. */
  getDeadline(): RelativeTime | null {
    const deadline = wideOf(this, ParamWide.DEADLINE) || wideOf(this, ParamWide.PERIOD);
    return deadline === 0n ? null : relativeTime(deadline, clockFor(this));
  }

  /** Null goes back to the default. */
  setDeadline(deadline: Duration | null): void {
    setWide(this, ParamWide.DEADLINE, deadlineNs(deadline, clockId(this)));
  }

  /** The handler that is released when the cost is passed; or null. */
  getCostOverrunHandler(): AsyncEventHandler | null {
    return handlerOf(this, ParamWord.OVERRUN_HANDLER);
  }

  /** It is released when the cost is passed, once for that job. Null removes it. */
  setCostOverrunHandler(handler: AsyncEventHandler | null): void {
    linkHandler(this, ParamWord.OVERRUN_HANDLER, checkHandler(handler, 'The overrun handler'));
  }

  /** The handler that is released when a deadline is missed; or null. */
  getDeadlineMissHandler(): AsyncEventHandler | null {
    return handlerOf(this, ParamWord.MISS_HANDLER);
  }

  /** It is released as a deadline passes, while the late job still runs or waits. Null removes it. */
  setDeadlineMissHandler(handler: AsyncEventHandler | null): void {
    linkHandler(this, ParamWord.MISS_HANDLER, checkHandler(handler, 'The miss handler'));
    announce(this);
  }

  /** Equal values and the same handlers, bound to nothing. */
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
      linkHandler(copy, word, handlerOf(this, word));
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
