/** When the scheduler worker must look at a record again. This is private to it, and can be rebuilt from the records. */
import { BinaryHeap, type HeapItem } from '../../base/index.ts';

export const enum AlarmReason {
  TIMER,
  /** A handler's minimum inter-arrival time or its group lets it run. */
  DELAY,
  COST,
  // At one instant these come after all others:
  DEADLINE,
  GROUP_DEADLINE,
  COUNT,
}

export interface Alarm extends HeapItem {
  readonly index: number;
  readonly reason: AlarmReason;
  readonly clock: number;
  time: bigint;
  /** Among equals. It wraps. */
  order: number;
  /** For a delay: when the release that waits for it arrived. */
  arrival: number;
}

export function isDeadline({ reason }: Alarm): boolean {
  return reason >= AlarmReason.DEADLINE;
}

function precedes(a: Alarm, b: Alarm): boolean {
  if (a.time !== b.time) return a.time < b.time;
  return a.reason === b.reason ? ((a.order - b.order) | 0) < 0 : a.reason < b.reason;
}

function ringsWith(alarm: Alarm, first: Alarm): boolean {
  return alarm.time === first.time && alarm.reason === first.reason && first.reason <= AlarmReason.DELAY;
}

export class Alarms {
  readonly #byId = new Map<number, Alarm>();
  /** Only clocks that have alarms are here. */
  readonly #byClock = new Map<number, BinaryHeap<Alarm>>();

  clocks(): Iterable<number> {
    return this.#byClock.keys();
  }

  first(clock: number): Alarm | undefined {
    return this.#byClock.get(clock)?.first();
  }

  /** The first alarm, if it is for this reason and time. */
  firstAt(clock: number, reason: AlarmReason, time: bigint): Alarm | undefined {
    const alarm = this.first(clock);
    return alarm?.reason === reason && alarm.time === time ? alarm : undefined;
  }

  /** Whether the first two alarms are timers of one instant, or delays that end at one. The clock must have an alarm. */
  isTied(clock: number): boolean {
    return this.#byClock.get(clock)!.isSecond(ringsWith);
  }

  /** A record has at most one alarm for each reason. A time of null cancels it. */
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
    const heap = this.#byClock.get(alarm.clock)!;
    this.#byId.delete(alarm.index * AlarmReason.COUNT + alarm.reason);
    heap.remove(alarm);
    if (heap.first() === undefined) this.#byClock.delete(alarm.clock);
  }
}
