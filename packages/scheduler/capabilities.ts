import { cpuNsOf, mayLowerNice, mayUseFifo, OsMode, osMode, osThread, ownCpuNs } from '../os/index.ts';

/** What `capabilities()` found out about this OS and this user's rights. */
export interface Capabilities {
  /**
   * How priorities reach the OS under the current configuration: as nice values, in the real-time class, or not at all.
   */
  osPriority: 'nice' | 'fifo' | 'none';
  /**
   * Whether raising a running thread's priority also raises its OS priority. An ordinary user can only lower an OS
   * priority.
   */
  raisePriority: boolean;
  /** Whether a Lock's holder runs at its most urgent waiter's priority in the OS, and not only in queues. */
  priorityInheritance: boolean;
  /** Whether `configure({ osPriority: 'fifo' })` would be allowed. */
  fifo: boolean;
  /** Whether a job's CPU time can be read as it ends, for `getStats()` and overrun handlers. */
  cpuTime: boolean;
  /** Whether an overrun is also noticed while the job runs. */
  costEnforcement: boolean;
}

let rights: { fifo: boolean; nice: boolean } | undefined;

/**
 * Reports which scheduling features this platform gives this user. The first call takes a few milliseconds, because it
 * probes the user's rights in a child process.
 */
export function capabilities(): Capabilities {
  const { fifo, nice } = (rights ??= { fifo: mayUseFifo(), nice: mayLowerNice() });
  const mode = osMode();
  const raisePriority = mode === OsMode.FIFO || (mode === OsMode.AUTO && nice);
  return {
    osPriority: mode === OsMode.OFF ? 'none' : mode === OsMode.FIFO ? 'fifo' : 'nice',
    raisePriority,
    priorityInheritance: raisePriority,
    fifo,
    cpuTime: !Number.isNaN(ownCpuNs()),
    costEnforcement: cpuNsOf(osThread()) > 0,
  };
}
