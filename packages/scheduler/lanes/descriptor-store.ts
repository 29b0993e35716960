/**
 * A service's copy of every task descriptor. Services broadcast their descriptors to each other, so that any service
 * can become the leader.
 */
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
 * Changes a descriptor's record, unless the record has been freed. If the lock is taken, the change is made
 * asynchronously: a supervisor that blocked on the lock could not reap a thread that died holding it.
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

/** Records why a descriptor cannot be loaded. Only the first reason is kept. */
export function failDescriptor(ref: Ref, reason: unknown): void {
  const frame = encodeError(reason ?? new Error(`Loading a handler's module threw ${reason}.`));
  updateDescriptor(ref, (descriptor) => {
    if (resources.load(descriptor, DescriptorWord.ERROR) === 0)
      resources.store(descriptor, DescriptorWord.ERROR, writeChain(bytesOf(frame)));
    wakeService();
  });
}

export class DescriptorStore {
  readonly messages = new RecordCache<DescriptorMessage>(resources);
  readonly #peers = new BroadcastChannel(`escapement:descriptors:${runtimeId}`);
  readonly #ofMainThread: boolean;
  readonly #onNew: (message: DescriptorMessage) => void;

  /** `ofMainThread` is true for the main thread's service, which outlasts the others. */
  constructor(ofMainThread: boolean, onNew: (message: DescriptorMessage) => void) {
    this.#ofMainThread = ofMainThread;
    this.#onNew = onNew;
    this.#peers.onmessage = (event) => {
      const messages = (event as MessageEvent).data as DescriptorMessage[] | null;
      if (messages === null) this.#broadcast(this.messages.values());
      else this.#store(messages);
    };
    this.#peers.postMessage(null);
  }

  add(messages: readonly DescriptorMessage[]): void {
    this.#broadcast(this.#store(messages));
  }

  #broadcast(messages: DescriptorMessage[]): void {
    if (messages.length > 0) this.#peers.postMessage(messages);
  }

  /** Stores the descriptors, and returns those that were new. */
  #store(messages: readonly DescriptorMessage[]): DescriptorMessage[] {
    return messages.filter((message) => {
      const ref = refOfDescriptor(message);
      if (!isCurrent(ref) || this.messages.get(ref.index, ref.generation) !== undefined) return false;
      updateDescriptor(ref, (descriptor) => {
        const storedBy = resources.load(descriptor, DescriptorWord.STORED_BY);
        if (this.#ofMainThread || storedBy === 0 || !isAlive(storedBy))
          resources.store(descriptor, DescriptorWord.STORED_BY, selfId());
      });
      this.#onNew(this.messages.set(ref, message));
      return true;
    });
  }
}
