/**
 * The task descriptors that this thread has created. The thread keeps them so that it can resend them to a new
 * supervisor.
 */
import type { Token } from '../../codec/index.ts';
import { isAlive } from '../../memory/index.ts';
import type { TaskAddress } from '../../modules/index.ts';
import { DescriptorWord } from './layout.ts';
import { isCurrent, type Ref } from './lifetime.ts';
import { resources } from './memory.ts';
import { RecordCache } from './record-cache.ts';
import { locked } from './record-lock.ts';

/** A task descriptor in the form in which it is sent between threads. */
export interface DescriptorMessage {
  readonly index: number;
  readonly generation: number;
  readonly task: TaskAddress;
  /** True if the descriptor is for bound handlers, in which case no band's lanes load it. */
  readonly bound: boolean;
  /** The shared objects in the arguments; or all of the arguments, if the handler has no encoded arguments. */
  readonly token: Token<unknown[]>;
}

export interface OwnDescriptor {
  readonly ref: Ref;
  readonly message: DescriptorMessage;
  readonly key: string | null;
  published: boolean;
}

export const descriptorsByKey = new Map<string, OwnDescriptor>();
export const ownDescriptors = new RecordCache<OwnDescriptor>(
  resources,
  (descriptor) =>
    descriptorsByKey.get(descriptor.key!) === descriptor && descriptorsByKey.delete(descriptor.key!),
);

/**
 * The descriptors to send to a new supervisor. A dead service is cleared from STORED_BY, so that `descriptorLoss`
 * relies on this thread, the creator, until the new service has them.
 */
export function descriptorsToResend(): DescriptorMessage[] {
  const published = ownDescriptors.values().filter((descriptor) => descriptor.published);
  for (const { ref } of published) {
    locked(resources, ref.index, () => {
      const storedBy = resources.load(ref.index, DescriptorWord.STORED_BY);
      if (isCurrent(ref) && storedBy !== 0 && !isAlive(storedBy))
        resources.store(ref.index, DescriptorWord.STORED_BY, 0);
    });
  }
  return published.map(({ message }) => message);
}
