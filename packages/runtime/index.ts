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
  shutdownListeners,
  type ShutdownOptions,
} from './launch.ts';
export { RecordWord } from './layout.ts';
export { redirectOutput, writeInTurn } from './output.ts';
export type { Quarters, Service } from './protocol.ts';
export { type RecordMemory, ThreadRecord } from './record.ts';
export {
  checkHeapLimit,
  configure,
  maxHeapMib,
  MAX_STARTED,
  type Settings,
  usableCores,
} from './settings.ts';
export { isSpawned, spawn } from './spawn.ts';
export { stopWorker } from './stop.ts';
export { runSupervisor } from './supervisor.ts';
export { addressOf, loadTask, task, type Task, type TaskAddress } from './task.ts';
export { currentRecord, finishTurn, runThread } from './thread-main.ts';
export { expectStart } from './unstarted.ts';
