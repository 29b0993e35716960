/**
 * A client's count of the tries of one item. JetStream's count of deliveries would include those that are no fault of the
 * item: one that a server has given back unused, or that a restart of the broker has cut off.
 *
 * T1  A first delivery runs without asking, and so a try is open from the start. Any later delivery is claimed first.
 * T2  A claim while a try is open means that its server has been lost.
 * T3  An item that has lost a server runs its last try alone in its process, so that no other item's fault can end it.
 */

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

  get #mostLostServers(): number {
    return this.#retries ?? DEFAULT_LOST_SERVERS;
  }

  /** T3 */
  get mustRunAlone(): boolean {
    return this.#hasLostServer && this.losses >= this.#mostLostServers;
  }

  /** Opens a try for a claimant, or for whoever gets a first delivery. Returns false if the item is out of retries. */
  begin(holder: string | undefined): boolean {
    if (holder !== undefined && holder === this.#holder) return true; // The answer to its claim was lost.
    const wasOpen = this.#isOpen;
    this.#isOpen = true;
    this.#holder = holder;
    this.#hasLostServer ||= wasOpen; // T2
    return !wasOpen || ++this.losses <= this.#mostLostServers;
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
