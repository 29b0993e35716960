import type { Image } from './image.ts';

export type Role = 'supervisor' | 'thread' | 'scheduler' | 'lane' | 'explorer';

/** The key in `workerData` that each of our workers finds its brief under. */
export const BRIEF = 'escapement:worker';

export interface Brief {
  readonly role: Role;
  /** It is taken out as the worker boots. */
  image?: Image;
}
