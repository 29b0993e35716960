import { checkChoice, checkInteger, checkOptions, checkType, IllegalStateError } from '../base/index.ts';
import { control, ControlWord, load, store } from '../memory/index.ts';
import { mayUseFifo, SCHEDULER_PRIORITY } from '../os/index.ts';
import { checkHeapLimit, MAX_STARTED } from '../threads/index.ts';
import { GlobalWord, Limit } from './state/global-layout.ts';
import { globals } from './state/memory.ts';

/** The settings that `configure()` takes. An omitted setting keeps its current value. */
export interface Settings {
  /**
   * The number of cores to plan for, which is also a pipeline stage's default number of workers. The default is all
   * usable cores.
   */
  cores?: number;
  /** A limit on each thread's long-lived heap, from 16 MiB up. Node's `--max-old-space-size` overrides it. */
  maxHeapBytes?: number;
  /** How many handlers run at once, up to 192. The default is `cores`. */
  lanes?: number;
  /**
   * Whether a handler starts at once, on a spare lane, when every lane is busy with a less urgent handler. The default
   * is true.
   */
  preempt?: boolean;
  /**
   * How priorities reach the OS. `'auto'`, the default, sets each thread's nice value on Linux. `'fifo'` uses Linux's
   * real-time class, and throws if this user may not. With `'off'`, priorities order only queues and handlers.
   */
  osPriority?: 'auto' | 'fifo' | 'off';
}

/** In the order of `OsMode`. */
const OS_MODES = ['auto', 'fifo', 'off'] as const;

/** Sets options for the whole process. Call it before starting any thread. */
export function configure(settings: Settings): void {
  const known = ['cores', 'maxHeapBytes', 'lanes', 'preempt', 'osPriority'] as const;
  const { cores, maxHeapBytes, lanes, preempt, osPriority } = checkOptions(settings, known, 'configure()');
  if (cores !== undefined) checkInteger(cores, 'cores', 1, MAX_STARTED);
  const heapMib = maxHeapBytes === undefined ? undefined : checkHeapLimit(maxHeapBytes);
  if (lanes !== undefined) checkInteger(lanes, 'lanes', 1, Limit.ACTIVE_LANES);
  if (preempt !== undefined) checkType(preempt, 'boolean', 'preempt');
  if (osPriority !== undefined) checkChoice(osPriority, OS_MODES, 'osPriority');
  if (load(control, ControlWord.IN_USE) !== 0) {
    throw new IllegalStateError(
      'Threads have been started. Call configure() before that, or after shutdown().',
    );
  }
  if (osPriority === 'fifo' && !mayUseFifo()) {
    throw new IllegalStateError(
      "osPriority: 'fifo' needs Linux, the chrt command (util-linux), and the right to real-time priority " +
        `${SCHEDULER_PRIORITY}: CAP_SYS_NICE, or \`ulimit -r\`. Grant that, or use 'auto'.`,
    );
  }
  if (lanes !== undefined) store(globals, GlobalWord.MAX_ACTIVE_LANES, lanes);
  if (preempt !== undefined) store(globals, GlobalWord.NO_PREEMPTION, Number(!preempt));
  if (osPriority !== undefined) store(control, ControlWord.OS_MODE, OS_MODES.indexOf(osPriority));
  if (cores !== undefined) store(control, ControlWord.CORES, cores);
  if (heapMib !== undefined) store(control, ControlWord.MAX_HEAP_MIB, heapMib);
}
