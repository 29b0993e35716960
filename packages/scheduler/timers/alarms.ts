/**
 * An *alarm* says when the scheduler worker must process a record again. Alarms are private to the scheduler worker,
 * and can be rebuilt from the records.
 */
import { BinaryHeap, type HeapItem } from '../../base/index.ts';

export const enum AlarmReason {
  TIMER,
  /** The end of a delay caused by a handler's minimum inter-arrival time or by its group. */
  DELAY,
  COST,
  // Among the alarms of one instant, the deadlines expire last:
  DEADLINE,
  GROUP_DEADLINE,
  COUNT,
}

export interface Alarm extends HeapItem {
  readonly index: number;
  readonly reason: AlarmReason;
  readonly clock: number;
  time: bigint;
  /** Orders alarms that have the same time and reason. It wraps around. */
  order: number;
  /** For a DELAY: the arrival stamp of the delayed release. */
  arrival: number;
}

export function isDeadline({ reason }: Alarm): boolean {
  return reason >= AlarmReason.DEADLINE;
}

function precedes(a: Alarm, b: Alarm): boolean {
  if (a.time !== b.time) return a.time < b.time;
  return a.reason === b.reason ? ((a.order - b.order) | 0) < 0 : a.reason < b.reason;
}

function isTiedWith(alarm: Alarm, first: Alarm): boolean {
  return alarm.time === first.time && alarm.reason === first.reason && first.reason <= AlarmReason.DELAY;
}

export class Alarms {
  readonly #byId = new Map<number, Alarm>();
  /** A clock has an entry only while it has alarms. */
  readonly #byClock = new Map<number, BinaryHeap<Alarm>>();

  clocks(): Iterable<number> {
    return this.#byClock.keys();
  }

  first(clock: number): Alarm | undefined {
    return this.#byClock.get(clock)?.first();
  }

  /** The clock's first alarm, if that alarm has this reason and time. */
  firstAt(clock: number, reason: AlarmReason, time: bigint): Alarm | undefined {
    const alarm = this.first(clock);
    return alarm?.reason === reason && alarm.time === time ? alarm : undefined;
  }

  /**
   * Whether the first two alarms have the same time, and are both timers or both delays. The clock must have an alarm.
   */
  isTied(clock: number): boolean {
    return this.#byClock.get(clock)!.isSecond(isTiedWith);
  }

  /** A record has at most one alarm for each reason. A `time` of null cancels the alarm. */
  set(index: number, reason: AlarmReason, clock: number, time: bigint | null, order = 0, arrival = 0): void {
    const id = index * AlarmReason.COUNT + reason;
    const old = this.#byId.get(id);
    if (old?.clock === clock && time !== null) {
      old.time = time;
      old.order = order;
      old.arrival = arrival;
      return this.#byClock.get(clock)!.update(old);
    }
    if (old !== undefined) this.cancel(old);
    if (time === null) return;
    const alarm = { index, reason, clock, time, order, arrival, heapIndex: 0 };
    this.#byId.set(id, alarm);
    if (!this.#byClock.has(clock)) this.#byClock.set(clock, new BinaryHeap(precedes));
    this.#byClock.get(clock)!.add(alarm);
  }

  cancel(alarm: Alarm): void {
    const queue = this.#byClock.get(alarm.clock)!;
    this.#byId.delete(alarm.index * AlarmReason.COUNT + alarm.reason);
    queue.remove(alarm);
    if (queue.first() === undefined) this.#byClock.delete(alarm.clock);
  }
}
