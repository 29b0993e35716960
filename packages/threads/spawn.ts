/** Creating workers. */
import { realpathSync } from 'node:fs';
import threads, { SHARE_ENV, type Worker, workerData, type WorkerOptions } from 'node:worker_threads';
import { IllegalStateError, ownCode } from '../base/index.ts';
import { type Role, shareImage, WORKER_INIT, type WorkerInit } from '../loader/index.ts';
import { selfId } from '../memory/index.ts';
import { hasPreloads, withFlags, withoutPreloads } from './flags.ts';

const init: WorkerInit | undefined = workerData?.[WORKER_INIT];

/** Whether this is a supervisor or one of its workers. It is true even in a preloaded module, which runs before the boot script. */
export const isSpawned = init !== undefined && init.role !== 'explorer';

/** On a supervisor that was started without its host's flags, the host's flags. The supervisor passes them to its workers. */
const hostFlags: string[] | undefined = isSpawned ? workerData.hostFlags : undefined;

/** The id of the plain thread whose supervisor serves this thread. Threads that have the same host can exchange ports. */
export function hostId(): number {
  return isSpawned ? workerData.hostId : selfId();
}

/** Node would report a missing working directory through the event loop, and this thread may be about to block. */
function checkWorkingDirectory(): void {
  try {
    realpathSync.native('.');
  } catch (cause) {
    throw new IllegalStateError(
      'Node cannot start a thread: the working directory is gone. Change to another.',
      {
        cause,
      },
    );
  }
}

/** `Create` is for a caller that has replaced Node's `Worker`. */
export function spawn(role: Role, options: WorkerOptions, Create = threads.Worker): Worker {
  checkWorkingDirectory();
  const image = shareImage(ownCode);
  const create = (extra: WorkerOptions): Worker => {
    const data = {
      ...options.workerData,
      ...extra.workerData,
      hostId: role === 'explorer' ? 0 : hostId(),
      [WORKER_INIT]: { role, image } satisfies WorkerInit,
    };
    const argv = process.argv.slice(2);
    const all = { ...options, ...extra, argv, env: SHARE_ENV, workerData: data } as const;
    // Node runs --import preloads before a module and not before a script, and only users' code can need the preloads.
    if (role === 'supervisor' || role === 'scheduler') return new Create(image.boot, { ...all, eval: true });
    // A program that compares argv[1] with its own file must find the path of a different file there.
    argv.unshift(process.execPath);
    return new Create(new URL(`data:text/javascript,${encodeURIComponent(image.boot)}`), all);
  };
  if (role !== 'supervisor')
    return hostFlags === undefined ? create({}) : withFlags(hostFlags, (execArgv) => create({ execArgv }));
  if (!hasPreloads()) return create({});
  // If a preload ended the supervisor while its host is blocked, no thread would notice.
  return withoutPreloads(() => create({ execArgv: [], workerData: { hostFlags: process.execArgv } }));
}
