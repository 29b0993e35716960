export { adopt, buryOnExit } from './adopt.ts';
export {
  connectToParent,
  engageService,
  holdProcess,
  isClosing,
  launch,
  ownSupervisor,
  refuseWhileClosing,
  shutdown,
  type ShutdownOptions,
} from './launch.ts';
export { RecordWord } from './layout.ts';
export { lifecycle } from './lifecycle.ts';
export { checkHeapLimit, MAX_STARTED, maxHeapMib, usableCores } from './limits.ts';
export { redirectOutput, writeInTurn } from './output.ts';
export type { Quarters, Scheduling, Service } from './protocol.ts';
export { type RecordMemory, ThreadRecord } from './record.ts';
export { isSpawned, spawn } from './spawn.ts';
export { runSupervisor } from './supervisor.ts';
export { stopWorker } from './terminate.ts';
export { finishTurn, runThread, startedRecord } from './thread-main.ts';
export { expectStart } from './unstarted.ts';
