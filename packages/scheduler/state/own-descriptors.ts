/** The kits that this thread has made. It keeps them, to send again to a new supervisor. */
import type { Token } from '../../codec/index.ts';
import { isAlive } from '../../memory/index.ts';
import type { TaskAddress } from '../../modules/index.ts';
import { KitWord } from './layout.ts';
import { isCurrent, type Ref } from './lifetime.ts';
import { settings } from './memory.ts';
import { Attic } from './record-cache.ts';
import { locked } from './record-lock.ts';

/** A kit as it is sent. */
export interface Parcel {
  readonly index: number;
  readonly generation: number;
  readonly task: TaskAddress;
  /** Whether it is for bound handlers, and so for no lane of a band. */
  readonly bound: boolean;
  /** The shared objects; or all of the arguments, for a handler that has no bytes. */
  readonly token: Token<unknown[]>;
}

export interface Kit {
  readonly ref: Ref;
  readonly parcel: Parcel;
  readonly key: string | null;
  published: boolean;
}

export const byKey = new Map<string, Kit>();
export const kits = new Attic<Kit>(settings, (kit) => byKey.get(kit.key!) === kit && byKey.delete(kit.key!));

/** For a new supervisor. Until it has them, this thread stands for them. */
export function parcelsToResend(): Parcel[] {
  const published = kits.values().filter((kit) => kit.published);
  for (const { ref } of published) {
    locked(settings, ref.index, () => {
      const keeper = settings.load(ref.index, KitWord.KEEPER);
      if (isCurrent(ref) && keeper !== 0 && !isAlive(keeper)) settings.store(ref.index, KitWord.KEEPER, 0);
    });
  }
  return published.map(({ parcel }) => parcel);
}
