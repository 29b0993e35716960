export { importModule, type ModuleAddress, moduleUrl, refuseWhileLoading } from './load.ts';
export { type Address, define, fingerprintOf, resolve, resolveNow } from './registry.ts';
export { addressOf, loadTask, loadTaskNow, type Task, task, type TaskAddress } from './task.ts';
export { nameOfTask } from './task-name.ts';
export { callTestingExport } from './testing-task.ts';
export { adviceOnTypeScript, importTypeScript, isTypeScript } from './typescript.ts';
