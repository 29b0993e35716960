/**
 * A client's count of the tries of one item. JetStream's count of deliveries would include those that are no fault of the
 * item: one that a server has given back unused, or that a restart of the broker has cut off.
 *
 * TRY-1  A first delivery runs without asking, and so a try is open from the start. Any later delivery is claimed first.
 * TRY-2  A claim while a try is open means that its server has been lost.
 * TRY-3  An item that has lost a server runs its last try alone in its process, so that no other item's fault can end it.
 *        That try opens only when its server has cleared its threads and claims it again.
 */
import type { Verdict } from './messages.ts';

/** A lost server is routine, unlike a lost thread, so without `retries` an item may outlive this many. */
const DEFAULT_LOST_SERVERS = 3;

export class Tries {
  /** Tries that have ended badly. */
  losses = 0;
  readonly #retries: number | undefined;
  #isOpen = true;
  #hasLostServer = false;
  /** Who claimed it last. */
  #holder: string | undefined;

  constructor(retries: number | undefined) {
    this.#retries = retries;
  }

  /** Whether a server has claimed a try, and the item cannot afford to lose that server. */
  get isOnLastTry(): boolean {
    return (
      this.#isOpen && this.#holder !== undefined && this.losses >= (this.#retries ?? DEFAULT_LOST_SERVERS)
    );
  }

  /** Answers a claim. A first delivery has no holder. */
  claim(holder: string | undefined, isAlone: boolean): Verdict {
    const allowed = this.#retries ?? DEFAULT_LOST_SERVERS;
    // The same holder asks again if an answer has been lost, or once it is alone.
    if (this.#isOpen && (holder === undefined || holder !== this.#holder)) {
      this.#hasLostServer = true; // TRY-2
      if (++this.losses > allowed) return 'stop';
    }
    this.#holder = holder;
    this.#isOpen = isAlone || !this.#hasLostServer || this.losses < allowed; // TRY-3
    return this.#isOpen ? 'go' : 'alone';
  }

  /** The holder has given it back. Returns false if the item is out of retries. */
  end(holder: string, badly: boolean): boolean {
    if (holder !== (this.#holder ?? holder)) return true; // That try has been counted as lost.
    this.#isOpen = false;
    return !badly || ++this.losses <= (this.#retries ?? 0);
  }

  /** The present try, if it comes to nothing, is not the item's fault. */
  excuse(): void {
    this.#isOpen = false;
  }
}
