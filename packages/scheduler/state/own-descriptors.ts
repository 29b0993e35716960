/** The descriptors that this thread has made. It keeps them, to send again to a new supervisor. */
import type { Token } from '../../codec/index.ts';
import { isAlive } from '../../memory/index.ts';
import type { TaskAddress } from '../../modules/index.ts';
import { DescriptorWord } from './layout.ts';
import { isCurrent, type Ref } from './lifetime.ts';
import { resources } from './memory.ts';
import { RecordCache } from './record-cache.ts';
import { locked } from './record-lock.ts';

/** A descriptor as it is sent. */
export interface DescriptorMessage {
  readonly index: number;
  readonly generation: number;
  readonly task: TaskAddress;
  /** Whether it is for bound handlers, and so for no lane of a band. */
  readonly bound: boolean;
  /** The shared objects; or all of the arguments, for a handler that has no bytes. */
  readonly token: Token<unknown[]>;
}

export interface OwnDescriptor {
  readonly ref: Ref;
  readonly parcel: DescriptorMessage;
  readonly key: string | null;
  published: boolean;
}

export const byKey = new Map<string, OwnDescriptor>();
export const ownDescriptors = new RecordCache<OwnDescriptor>(
  resources,
  (descriptor) => byKey.get(descriptor.key!) === descriptor && byKey.delete(descriptor.key!),
);

/** For a new supervisor. Until it has them, this thread stands for them. */
export function descriptorsToResend(): DescriptorMessage[] {
  const published = ownDescriptors.values().filter((descriptor) => descriptor.published);
  for (const { ref } of published) {
    locked(resources, ref.index, () => {
      const keeper = resources.load(ref.index, DescriptorWord.KEEPER);
      if (isCurrent(ref) && keeper !== 0 && !isAlive(keeper))
        resources.store(ref.index, DescriptorWord.KEEPER, 0);
    });
  }
  return published.map(({ parcel }) => parcel);
}
