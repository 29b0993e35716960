/** A service's copy of every kit. Services tell each other of theirs, so that any of them can take charge. */
import { BroadcastChannel } from 'node:worker_threads';
import { runtimeId } from '../../base/index.ts';
import { encodeError } from '../../codec/index.ts';
import { isAlive, PENDING, selfId, waitFor } from '../../memory/index.ts';
import { writeChain } from '../state/chains.ts';
import { rouseService } from '../state/dirty-set.ts';
import { KitWord } from '../state/layout.ts';
import { isCurrent, type Ref } from '../state/lifetime.ts';
import { news, settings } from '../state/memory.ts';
import type { Parcel } from '../state/own-descriptors.ts';
import { Attic } from '../state/record-cache.ts';
import { contended, tryLock, unlock } from '../state/record-lock.ts';
import { bytesOf } from './task-descriptors.ts';

export function refOfKit({ index, generation }: Pick<Parcel, 'index' | 'generation'>): Ref {
  return { table: settings, index, generation };
}

/**
 * Changes a kit's record, unless it has been freed. It does not block, since a supervisor that waited for a lock could
 * not bury the thread that died with it.
 */
export function updateKit(ref: Ref, change: (kit: number) => void): void {
  const attempt = (): true | typeof PENDING => {
    if (!tryLock(settings, ref.index)) return PENDING;
    try {
      if (isCurrent(ref)) change(ref.index);
    } finally {
      unlock(settings, ref.index);
    }
    news.wakeAll();
    return true;
  };
  if (attempt() === PENDING)
    void waitFor({ attempt, sets: [contended], inTurn: false }, undefined, 'Updating a kit');
}

/** Only the first reason counts. */
export function failKit(ref: Ref, reason: unknown): void {
  const frame = encodeError(reason ?? new Error(`Loading a handler's module threw ${reason}.`));
  updateKit(ref, (kit) => {
    if (settings.load(kit, KitWord.ERROR) === 0)
      settings.store(kit, KitWord.ERROR, writeChain(bytesOf(frame)));
    rouseService();
  });
}

export class KitStore {
  readonly parcels = new Attic<Parcel>(settings);
  readonly #peers = new BroadcastChannel(`escapement:kits:${runtimeId}`);
  readonly #lasting: boolean;
  readonly #onNew: (parcel: Parcel) => void;

  /** `lasting` is true for the main thread's service. */
  constructor(lasting: boolean, onNew: (parcel: Parcel) => void) {
    this.#lasting = lasting;
    this.#onNew = onNew;
    this.#peers.onmessage = (event) => {
      const parcels = (event as MessageEvent).data as Parcel[] | null;
      if (parcels === null) this.#tell(this.parcels.values());
      else this.#keep(parcels);
    };
    this.#peers.postMessage(null);
  }

  deposit(parcels: readonly Parcel[]): void {
    this.#tell(this.#keep(parcels));
  }

  #tell(parcels: Parcel[]): void {
    if (parcels.length > 0) this.#peers.postMessage(parcels);
  }

  /** Returns those that are new. */
  #keep(parcels: readonly Parcel[]): Parcel[] {
    return parcels.filter((parcel) => {
      const ref = refOfKit(parcel);
      if (!isCurrent(ref) || this.parcels.get(ref.index, ref.generation) !== undefined) return false;
      updateKit(ref, (kit) => {
        const keeper = settings.load(kit, KitWord.KEEPER);
        if (this.#lasting || keeper === 0 || !isAlive(keeper)) settings.store(kit, KitWord.KEEPER, selfId());
      });
      this.#onNew(this.parcels.set(ref, parcel));
      return true;
    });
  }
}
