import type { Image } from './image.ts';

export type Role = 'supervisor' | 'thread' | 'scheduler' | 'lane' | 'explorer';

/** The key of the `WorkerInit` in the `workerData` of each worker that Escapement starts. */
export const WORKER_INIT = 'escapement:worker';

/** What `workers/boot.ts` needs to start the runtime on a new worker. */
export interface WorkerInit {
  readonly role: Role;
  /** The boot script deletes this, so that a task which reads `workerData` does not find it. */
  image?: Image;
}
