/**
 * Priority inheritance. A thread that waits for a Lock says whom it lends its priority to, and `recomputePriority` follows
 * those loans from holder to holder. A loan that is out of date does no harm beyond a priority that is too high for a while.
 *
 * A thread has one loan: for the Lock that it blocks on, or else for the one that its oldest async call waits for.
 */
import { onExplorerReset } from '../base/index.ts';
import {
  cas,
  control,
  ControlWord,
  exchange,
  load,
  loadPlain,
  self,
  selfId,
  slotAt,
  slotOf,
  SlotWord,
  store,
} from '../memory/index.ts';
import { recomputePriority } from '../os/index.ts';

export interface Wanted {
  readonly key: number;
  /** Its owner's thread id, or 0. */
  holder(): number;
}

/** By the call that wants each. */
const asyncWants = new Map<object, Wanted>();
onExplorerReset(() => asyncWants.clear());

function ownSlot(): number {
  return slotAt(slotOf(selfId()));
}

/** Whether any priority is lent to this thread, which holds a Lock. A hint. */
export function hasLoan(): boolean {
  return loadPlain(control, slotAt(slotOf(self.id)) + SlotWord.INHERITED) !== 0;
}

/** Returns whether this thread is more urgent than the holder would be by itself. */
export function lend(lock: Wanted): boolean {
  const [at, owner] = [ownSlot(), lock.holder()];
  const holder = owner === selfId() ? 0 : owner;
  store(control, at + SlotWord.WANTS, lock.key);
  const before = exchange(control, at + SlotWord.LENDS_TO, holder);
  if (before !== holder) recomputePriority(before);
  recomputePriority(holder);
  return (
    holder !== 0 &&
    load(control, at + SlotWord.URGENCY) > load(control, slotAt(slotOf(holder)) + SlotWord.OWN_URGENCY)
  );
}

/** Ends the loan of a wait that is over. */
export function stopLending(): void {
  const [at, [oldest]] = [ownSlot(), asyncWants.values()];
  if (oldest !== undefined) lend(oldest);
  else if (exchange(control, at + SlotWord.WANTS, 0) !== 0)
    recomputePriority(exchange(control, at + SlotWord.LENDS_TO, 0));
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
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    const at = slotAt(slot);
    // The last holder may not have ended its loans yet, and may be ending them now.
    for (
      let from;
      (from = load(control, at + SlotWord.LENDS_TO)), load(control, at + SlotWord.WANTS) === key;
    ) {
      if (slot === slotOf(id) || taking === (from === id)) break;
      if (!cas(control, at + SlotWord.LENDS_TO, from, taking ? id : 0)) continue;
      if (taking) recomputePriority(from);
      moved = true;
    }
  }
  if (moved) recomputePriority(id);
}
