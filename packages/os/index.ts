export { availableCores } from './cores.ts';
export {
  managedPriorityOf,
  manageThisThread,
  mayLowerNice,
  mayUseFifo,
  OsMode,
  osMode,
  Priority,
  reviewPriority,
  SCHEDULER_PRIORITY,
  setQueuePriority,
  setThreadPriority,
} from './priority.ts';
export { cpuNsOf, isSleeping, osThread, ownCpuNs, sharpenTimers } from './proc.ts';

// Only the tests use these from outside the layer.
export { cpuQuota } from './cores.ts';
