/** A service's copy of every descriptor. Services tell each other of theirs, so that any of them can take charge. */
import { BroadcastChannel } from 'node:worker_threads';
import { runtimeId } from '../../base/index.ts';
import { encodeError } from '../../codec/index.ts';
import { isAlive, PENDING, selfId, waitFor } from '../../memory/index.ts';
import { writeChain } from '../state/chains.ts';
import { wakeService } from '../state/dirty-set.ts';
import { DescriptorWord } from '../state/layout.ts';
import { isCurrent, type Ref } from '../state/lifetime.ts';
import { resources, statusChanged } from '../state/memory.ts';
import type { DescriptorMessage } from '../state/own-descriptors.ts';
import { RecordCache } from '../state/record-cache.ts';
import { contended, tryLock, unlock } from '../state/record-lock.ts';
import { bytesOf } from './task-descriptors.ts';

export function refOfDescriptor({ index, generation }: Pick<DescriptorMessage, 'index' | 'generation'>): Ref {
  return { table: resources, index, generation };
}

/**
 * Changes a descriptor's record, unless it has been freed. It does not block, since a supervisor that waited for a lock could
 * not bury the thread that died with it.
 */
export function updateDescriptor(ref: Ref, change: (descriptor: number) => void): void {
  const attempt = (): true | typeof PENDING => {
    if (!tryLock(resources, ref.index)) return PENDING;
    try {
      if (isCurrent(ref)) change(ref.index);
    } finally {
      unlock(resources, ref.index);
    }
    statusChanged.wakeAll();
    return true;
  };
  if (attempt() === PENDING)
    void waitFor({ attempt, sets: [contended], exclusive: false }, undefined, 'Updating a descriptor');
}

/** Only the first reason counts. */
export function failDescriptor(ref: Ref, reason: unknown): void {
  const frame = encodeError(reason ?? new Error(`Loading a handler's module threw ${reason}.`));
  updateDescriptor(ref, (descriptor) => {
    if (resources.load(descriptor, DescriptorWord.ERROR) === 0)
      resources.store(descriptor, DescriptorWord.ERROR, writeChain(bytesOf(frame)));
    wakeService();
  });
}

export class DescriptorStore {
  readonly parcels = new RecordCache<DescriptorMessage>(resources);
  readonly #peers = new BroadcastChannel(`escapement:descriptors:${runtimeId}`);
  readonly #lasting: boolean;
  readonly #onNew: (parcel: DescriptorMessage) => void;

  /** `lasting` is true for the main thread's service. */
  constructor(lasting: boolean, onNew: (parcel: DescriptorMessage) => void) {
    this.#lasting = lasting;
    this.#onNew = onNew;
    this.#peers.onmessage = (event) => {
      const parcels = (event as MessageEvent).data as DescriptorMessage[] | null;
      if (parcels === null) this.#tell(this.parcels.values());
      else this.#keep(parcels);
    };
    this.#peers.postMessage(null);
  }

  deposit(parcels: readonly DescriptorMessage[]): void {
    this.#tell(this.#keep(parcels));
  }

  #tell(parcels: DescriptorMessage[]): void {
    if (parcels.length > 0) this.#peers.postMessage(parcels);
  }

  /** Returns those that are new. */
  #keep(parcels: readonly DescriptorMessage[]): DescriptorMessage[] {
    return parcels.filter((parcel) => {
      const ref = refOfDescriptor(parcel);
      if (!isCurrent(ref) || this.parcels.get(ref.index, ref.generation) !== undefined) return false;
      updateDescriptor(ref, (descriptor) => {
        const keeper = resources.load(descriptor, DescriptorWord.KEEPER);
        if (this.#lasting || keeper === 0 || !isAlive(keeper))
          resources.store(descriptor, DescriptorWord.KEEPER, selfId());
      });
      this.#onNew(this.parcels.set(ref, parcel));
      return true;
    });
  }
}
