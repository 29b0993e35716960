/**
 * A client's count of the tries of one item. JetStream's count of deliveries cannot be used, because it includes
 * deliveries that are no fault of the item: those that a server returned unused, and those that a restart of the broker
 * cut off.
 *
 * TRY-1  A server runs a first delivery without asking the client, so a try is open from the start. A server must claim
 *        any later delivery before running it.
 * TRY-2  A claim that arrives while a try is open means that the open try's server has been lost.
 * TRY-3  An item that has lost a server runs its last try alone in the server's process, so that another item's fault
 *        cannot end that try. The try opens only when the server has no other call running and claims the item again.
 */
import type { Verdict } from './messages.ts';

/** A lost server is routine, unlike a lost thread. So without `retries`, an item may lose this many servers. */
const DEFAULT_MAX_LOST_SERVERS = 3;

export class RetryCounter {
  /** The number of tries that ended in a lost server, a timeout or a dead thread. */
  losses = 0;
  readonly #retries: number | undefined;
  #isTryOpen = true;
  #hasLostServer = false;
  /** The holder that claimed the item last. */
  #holder: string | undefined;

  constructor(retries: number | undefined) {
    this.#retries = retries;
  }

  /** Whether a server has claimed a try, and the item would be out of retries if that server were lost. */
  get isOnLastTry(): boolean {
    return (
      this.#isTryOpen &&
      this.#holder !== undefined &&
      this.losses >= (this.#retries ?? DEFAULT_MAX_LOST_SERVERS)
    );
  }

  /** Answers a claim. A first delivery has no holder. */
  claim(holder: string | undefined, isExclusive: boolean): Verdict {
    const allowed = this.#retries ?? DEFAULT_MAX_LOST_SERVERS;
    // The same holder claims again if our answer was lost, or once it is ready to run the item alone.
    if (this.#isTryOpen && (holder === undefined || holder !== this.#holder)) {
      this.#hasLostServer = true; // TRY-2
      if (++this.losses > allowed) return 'stop';
    }
    this.#holder = holder;
    this.#isTryOpen = isExclusive || !this.#hasLostServer || this.losses < allowed; // TRY-3
    return this.#isTryOpen ? 'go' : 'alone';
  }

  /** Called when `holder` has returned the item to the queue. Returns false if the item is out of retries. */
  end(holder: string, hasFailed: boolean): boolean {
    if (holder !== (this.#holder ?? holder)) return true; // That holder's try has already been counted as lost.
    this.#isTryOpen = false;
    return !hasFailed || ++this.losses <= (this.#retries ?? 0);
  }

  /** Ensures that the current try does not count against the item if it is lost. */
  forgiveCurrentTry(): void {
    this.#isTryOpen = false;
  }
}
