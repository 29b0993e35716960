/**
 * Priority inheritance. A thread that waits for a Lock records a *loan*: the holder to which it lends its priority.
 * `recomputePriority` follows the loans from holder to holder. A stale loan only keeps a priority too high for a while.
 *
 * A thread has at most one loan: for the Lock that it blocks on, or else for the Lock that its oldest async call waits
 * for.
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

export interface AwaitedLock {
  readonly key: number;
  /** The thread id of the Lock's owner, or 0. */
  holder(): number;
}

/** The Lock that each of this thread's async calls waits for, oldest call first. */
const asyncWaits = new Map<object, AwaitedLock>();
onExplorerReset(() => asyncWaits.clear());

function ownSlotOffset(): number {
  return slotAt(slotOf(selfId()));
}

/** Whether any priority is lent to this thread, which must hold a Lock. The answer is only a hint. */
export function hasLoan(): boolean {
  return loadPlain(control, slotAt(slotOf(self.id)) + SlotWord.INHERITED) !== 0;
}

/**
 * Lends this thread's priority to the lock's holder. Returns whether this thread is more urgent than the holder would
 * be without loans.
 */
export function lend(lock: AwaitedLock): boolean {
  const [at, owner] = [ownSlotOffset(), lock.holder()];
  const holder = owner === selfId() ? 0 : owner;
  store(control, at + SlotWord.AWAITED_LOCK, lock.key);
  const previousHolder = exchange(control, at + SlotWord.LENDS_TO, holder);
  if (previousHolder !== holder) recomputePriority(previousHolder);
  recomputePriority(holder);
  return (
    holder !== 0 &&
    load(control, at + SlotWord.URGENCY) > load(control, slotAt(slotOf(holder)) + SlotWord.OWN_URGENCY)
  );
}

/** Ends the loan of a wait that is over. */
export function stopLending(): void {
  const [at, [oldest]] = [ownSlotOffset(), asyncWaits.values()];
  if (oldest !== undefined) lend(oldest);
  else if (exchange(control, at + SlotWord.AWAITED_LOCK, 0) !== 0)
    recomputePriority(exchange(control, at + SlotWord.LENDS_TO, 0));
}

/** As `lend`, for an async call. */
export function lendAsync(call: object, lock: AwaitedLock): boolean {
  const [oldest] = asyncWaits.set(call, lock).values();
  return oldest.key === lock.key && lend(lock);
}

export function stopLendingAsync(call: object): void {
  if (asyncWaits.delete(call)) stopLending();
}

/**
 * Called on acquiring or releasing a Lock that has waiters. Acquiring moves the waiters' loans to this thread, and
 * releasing ends their loans to this thread.
 */
export function moveLoans(key: number, acquiring: boolean): void {
  const id = selfId();
  let moved = false;
  for (let slot = load(control, ControlWord.SLOTS_USED) - 1; slot >= 0; slot--) {
    const at = slotAt(slot);
    // The previous holder may not have ended these loans yet, or may be ending them now.
    for (
      let from;
      (from = load(control, at + SlotWord.LENDS_TO)), load(control, at + SlotWord.AWAITED_LOCK) === key;
    ) {
      if (slot === slotOf(id) || acquiring === (from === id)) break;
      if (!cas(control, at + SlotWord.LENDS_TO, from, acquiring ? id : 0)) continue;
      if (acquiring) recomputePriority(from);
      moved = true;
    }
  }
  if (moved) recomputePriority(id);
}
