export { adopt, reapOnExit } from './adopt.ts';
export { onThreadEnd } from './cleanups.ts';
export { endWorker, exitWorker, isEnding, takeCleanupErrors, withCleanupErrors } from './ending.ts';
export { reportCleanupError } from './failures.ts';
export {
  connectToParent,
  isClosing,
  keepProcessAlive,
  launch,
  ownSupervisor,
  refuseWhileClosing,
  runOnSupervisor,
  shutdown,
  type ShutdownOptions,
  startService,
} from './launch.ts';
export { ThreadRecordWord } from './layout.ts';
export { lifecycle } from './lifecycle.ts';
export { checkHeapLimit, EXIT_TIMEOUT_MS, MAX_STARTED, maxHeapMib, usableCores } from './limits.ts';
export { redirectOutput, writeLocked } from './output.ts';
export type { Scheduling, Service, SupervisorContext } from './protocol.ts';
export { type RecordMemory, ThreadRecord } from './record.ts';
export { currentSignal, interruptSignal, refreshedOnRead, setSignalSource } from './signal.ts';
export { hostId, isSpawned, spawn } from './spawn.ts';
export { runSupervisor } from './supervisor.ts';
export { terminateWorker } from './terminate.ts';
export { awaitBeforeNormalEnd, finishTurn, runThread, startedRecord } from './thread-main.ts';
export { expectStart } from './unstarted-warning.ts';
