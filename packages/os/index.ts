export { availableCores } from './cores.ts';
export {
  managedPriorityOf,
  manageThisThread,
  mayLowerNice,
  mayUseFifo,
  OsMode,
  osMode,
  Priority,
  recomputePriority,
  SCHEDULER_PRIORITY,
  setQueuePriority,
  setThreadPriority,
} from './priority.ts';
export { cpuNsOf, isSleeping, minimizeTimerSlack, osThread, ownCpuNs } from './proc.ts';

// Only the tests use these from outside the layer.
export { cpuQuota } from './cores.ts';
