/** A channel whose every operation runs under a Lock. A buffer with no lock uses the plain `Channel`. */
import { type AsyncOptions, type Duration, OwnerDiedError } from '../base/index.ts';
import type { Codec, Frame } from '../codec/index.ts';
import { enterTimed, PENDING, type Pending, type Wait } from '../memory/index.ts';
import type { Lock } from '../sync/index.ts';
import { Channel } from './channel.ts';
import { Monitor } from './monitor.ts';
import type { Ring } from './ring/ring.ts';

class LockedChannel<T> extends Channel<T> {
  readonly #lock: Lock;
  readonly #monitor: Monitor;

  constructor(buffer: object, ring: Ring, codec: Codec<T>, name: string | undefined, lock: Lock) {
    super(buffer, ring, codec, name, true);
    this.#lock = lock;
    this.#monitor = new Monitor([this]);
  }

  override get lock(): Lock {
    return this.#lock;
  }

  override guard<R>(action: () => R): R {
    return this.#monitor.wait({ attempt: action, sets: [], exclusive: false }, 0) as R;
  }

  override wait<R>(wait: Wait<R>, timeout: Duration): R | Pending {
    return this.#monitor.wait(wait, enterTimed(timeout));
  }

  override waitAsync<R>(wait: Wait<R>, options: AsyncOptions | undefined, what: string): Promise<R> {
    return this.#monitor.waitAsync(wait, options, what);
  }

  protected override putWithin(frame: Frame, timeoutMs: number): boolean {
    const wait = this.roomWait(() => this.put(frame) || PENDING);
    return this.#monitor.wait(wait, timeoutMs) !== PENDING;
  }

  override fetch(timeoutMs: number): T | Pending {
    return this.#monitor.wait(this.fetchWait, timeoutMs);
  }

  /** A buffer can be closed even if its lock's owner has died, since that death is often the reason for closing it. */
  override close(reason: Frame | null): void {
    try {
      this.guard(() => super.close(reason));
    } catch (error) {
      if (!(error instanceof OwnerDiedError)) throw error;
      super.close(reason);
    }
  }
}

export function openChannel<T>(
  buffer: object,
  ring: Ring,
  codec: Codec<T>,
  name: string | undefined,
  lock: Lock | null,
): Channel<T> {
  return lock === null
    ? new Channel(buffer, ring, codec, name)
    : new LockedChannel(buffer, ring, codec, name, lock);
}
