/**
 * Priority inheritance. A thread that waits for a Lock says whom it lends its priority to, and `reviewPriority` follows
 * those loans from holder to holder. A loan that is out of date does no harm beyond a priority that is too high for a while.
 *
 * A thread has one loan: for the Lock that it blocks on, or else for the one that its oldest async call waits for.
 */
import { onRewind } from '../base/index.ts';
import {
  cas,
  control,
  exchange,
  Header,
  load,
  peek,
  self,
  selfId,
  Slot,
  slotAt,
  slotOf,
  store,
} from '../memory/index.ts';
import { reviewPriority } from '../os/index.ts';

export interface Wanted {
  readonly key: number;
  /** Its owner's thread id, or 0. */
  holder(): number;
}

/** By the call that wants each. */
const asyncWants = new Map<object, Wanted>();
onRewind(() => asyncWants.clear());

function ownSlot(): number {
  return slotAt(slotOf(selfId()));
}

/** Whether any priority is lent to this thread, which holds a Lock. A hint. */
export function hasLoan(): boolean {
  return peek(control, slotAt(slotOf(self.id)) + Slot.INHERITED) !== 0;
}

/** Returns whether this thread is more urgent than the holder would be by itself. */
export function lend(lock: Wanted): boolean {
  const [at, owner] = [ownSlot(), lock.holder()];
  const holder = owner === selfId() ? 0 : owner;
  store(control, at + Slot.WANTS, lock.key);
  const before = exchange(control, at + Slot.LENDS_TO, holder);
  if (before !== holder) reviewPriority(before);
  reviewPriority(holder);
  return (
    holder !== 0 &&
    load(control, at + Slot.URGENCY) > load(control, slotAt(slotOf(holder)) + Slot.OWN_URGENCY)
  );
}

/** Ends the loan of a wait that is over. */
export function stopLending(): void {
  const [at, [oldest]] = [ownSlot(), asyncWants.values()];
  if (oldest !== undefined) lend(oldest);
  else if (exchange(control, at + Slot.WANTS, 0) !== 0)
    reviewPriority(exchange(control, at + Slot.LENDS_TO, 0));
}

/** As `lend`, for an async call. */
export function lendAsync(call: object, lock: Wanted): boolean {
  const [oldest] = asyncWants.set(call, lock).values();
  return oldest.key === lock.key && lend(lock);
}

export function stopLendingAsync(call: object): void {
  if (asyncWants.delete(call)) stopLending();
}

/** On taking or leaving a Lock that has waiters: moves their loans to this thread, or ends those that it has. */
export function moveLoans(key: number, taking: boolean): void {
  const id = selfId();
  let moved = false;
  for (let slot = load(control, Header.SLOTS_USED) - 1; slot >= 0; slot--) {
    const at = slotAt(slot);
    // The last holder may not have ended its loans yet, and may be ending them now.
    for (let from; (from = load(control, at + Slot.LENDS_TO)), load(control, at + Slot.WANTS) === key;) {
      if (slot === slotOf(id) || taking === (from === id)) break;
      if (!cas(control, at + Slot.LENDS_TO, from, taking ? id : 0)) continue;
      if (taking) reviewPriority(from);
      moved = true;
    }
  }
  if (moved) reviewPriority(id);
}
