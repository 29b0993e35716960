import { availableParallelism } from 'node:os';
import {
  checkInteger,
  checkOptions,
  control,
  Header,
  IllegalStateError,
  load,
  store,
} from '../core/index.ts';

export interface Settings {
  /** The cores to plan for, and so a pipeline stage's default number of workers. The default is all usable ones. */
  cores?: number;
  /** A limit on each thread's long-lived heap, from 16 MiB up. Node's `--max-old-space-size` overrides it. */
  maxHeapBytes?: number;
}

/** The most threads that run at once. The rest of the table is for plain threads and supervisors. */
export const MAX_STARTED = 1000;

const MIB = 2 ** 20;

/** Sets options for the whole process. Call it before starting any thread. */
export function configure(settings: Settings): void {
  const { cores, maxHeapBytes } = checkOptions(settings, ['cores', 'maxHeapBytes'], 'configure()');
  if (cores !== undefined) checkInteger(cores, 'cores', 1, MAX_STARTED);
  if (maxHeapBytes !== undefined) checkInteger(maxHeapBytes, 'maxHeapBytes', 16 * MIB, 2 ** 40);
  if (load(control, Header.IN_USE) !== 0) {
    throw new IllegalStateError(
      'Threads have been started. Call configure() before that, or after shutdown().',
    );
  }
  if (cores !== undefined) store(control, Header.CORES, cores);
  if (maxHeapBytes !== undefined) store(control, Header.MAX_HEAP_MIB, Math.ceil(maxHeapBytes / MIB));
}

export function usableCores(): number {
  return load(control, Header.CORES) || availableParallelism();
}

export function maxHeapMib(): number | undefined {
  return load(control, Header.MAX_HEAP_MIB) || undefined;
}
