export { shouldYield, timedOut, tryAgain, waitFor } from './async-wait.ts';
export {
  add,
  allocateWords,
  cas,
  clearBits,
  exchange,
  growTo,
  load,
  loadBig,
  loadPlain,
  notify,
  setBits,
  store,
  storeBig,
  storePlain,
  wait,
  type Words,
} from './atomics.ts';
export { Backoff } from './backoff.ts';
export { control, uniqueKey } from './control.ts';
export { currentThread, type NamedThread, setCurrentThreadSource } from './current-thread.ts';
export {
  addSample,
  type Distribution,
  emptyDistribution,
  initHistogram,
  summarizeHistogram,
} from './histogram.ts';
export { IdleStrategy } from './idle-strategy.ts';
export {
  CacheLine,
  ControlWord,
  MutexWord,
  slotAt,
  SlotWord,
  StatusWord,
  ThreadTable,
  WaitSetWord,
} from './layout.ts';
export {
  Acquired,
  acquireAsWaiter,
  acquireIfFree,
  acquireWait,
  isHeld,
  isHeldAndContended,
  Mutex,
  releaseLockWord,
  spinToAcquire,
} from './mutex.ts';
export { ownerIds } from './owner-ids.ts';
export { addParkListener, block, type BlockOptions, enterTimed, nextArrival, waitBlocking } from './park.ts';
export { RecordTable, TableWord } from './record-table.ts';
export { type Await, beginAwait, endAwait } from './recording/async-wait-info.ts';
export {
  type Blocker,
  HANDLERS_BLOCKER,
  newBlocker,
  numberedName,
  THREAD_KINDS,
  type ThreadKind,
  WAIT_KINDS,
  type WaitKind,
  WORK_BLOCKER,
} from './recording/blocker.ts';
export { MAX_NAME, readNames, shorten } from './recording/names.ts';
export { PoolInfo, readPoolInfo } from './recording/pool-info.ts';
export {
  EntryIndex,
  type InfoEntry,
  ownInfo,
  plainIdentity,
  publishedHolder,
  publishHolder,
  setThreadIdentity,
  ThreadInfo,
} from './recording/thread-info.ts';
export {
  CallEnding,
  countAt,
  LOG_RECORDS,
  NAME_UNITS,
  TraceField,
  TraceType,
  TraceWord,
} from './recording/trace-layout.ts';
export {
  BUFFER_CHANNEL,
  flushTrace,
  labelOf,
  MAX_WATCHED,
  startTracing,
  trace,
  traceBuffer,
  traceEvent,
  tracing,
  type Watch,
} from './recording/trace-log.ts';
export { RecordArray } from './record-array.ts';
export { CAN_SPIN, pause, Spinner, spinner } from './spin.ts';
export {
  announceDeath,
  checkInterrupt,
  checkInterruptOnEntry,
  clearInterrupt,
  ignoreInterrupts,
  interrupt,
  isAlive,
  isParked,
  reapListeners,
  reapWorker,
  registerSupervised,
  self,
  selfId,
  slotOf,
  takeInterrupt,
  wakeThread,
} from './thread-table.ts';
export { PENDING, type Pending, type Wait } from './wait.ts';
export { byWakeOrder, WaitSet } from './wait-set.ts';
export { ringDoorbell, unpark, wakeEveryone } from './wake.ts';
