export { adopt } from './adopt.ts';
export { holdProcess, launch, shutdown, type ShutdownOptions } from './launch.ts';
export { RecordWord } from './layout.ts';
export { type RecordMemory, ThreadRecord } from './record.ts';
export { configure, MAX_STARTED, type Settings, usableCores } from './settings.ts';
export { runSupervisor } from './supervisor.ts';
export { addressOf, loadTask, task, type Task, type TaskAddress } from './task.ts';
export { currentRecord, finishTurn, runThread } from './thread-main.ts';
