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
  notify,
  peek,
  poke,
  setBits,
  store,
  storeBig,
  wait,
  type Words,
} from './atomics.ts';
export { Backoff } from './backoff.ts';
export { control, uniqueKey } from './control.ts';
export { currentThread, type NamedThread, setCurrentThreadSource } from './current-thread.ts';
export { IdleStrategy } from './idle-strategy.ts';
export { Header, Line, MutexWord, Slot, slotAt, Status, ThreadTable, WaitSetWord } from './layout.ts';
export {
  Acquired,
  acquireIfFree,
  acquireWait,
  isHeld,
  isHeldAndContended,
  Mutex,
  releaseLockWord,
} from './mutex.ts';
export { actors } from './owners.ts';
export { addParkListener, block, type BlockOptions, enterTimed, nextArrival, waitBlocking } from './park.ts';
export { Table, TableWord } from './record-table.ts';
export { beginAwait, endAwait } from './recording/async-wait-info.ts';
export {
  HANDLERS,
  numbered,
  type Subject,
  subject,
  THREAD_KINDS,
  type ThreadKind,
  WAIT_KINDS,
  type WaitKind,
  WORK,
} from './recording/blocker.ts';
export { LONGEST_NAME, readNames, shorten } from './recording/names.ts';
export {
  introduce,
  notedHolder,
  noteHolder,
  type Notice,
  own,
  Page,
  plainIdentity,
  Spot,
} from './recording/thread-info.ts';
export { countAt, Field, LOG_RECORDS, NAME_UNITS, TraceType, TraceWord } from './recording/trace-layout.ts';
export {
  BUFFER_CHANNEL,
  flushTrace,
  labelOf,
  MOST_WATCHED,
  startTracing,
  trace,
  traceBuffer,
  traceEvent,
  tracing,
  type Watch,
} from './recording/trace-log.ts';
export { Records } from './records.ts';
export { CAN_SPIN, pause, Spinner, spinner } from './spin.ts';
export {
  announceDeath,
  burialListeners,
  buryWorker,
  checkInterrupt,
  checkInterruptOnEntry,
  forgetInterrupt,
  interrupt,
  isAlive,
  isParked,
  registerSupervised,
  rouse,
  self,
  selfId,
  slotOf,
  takeInterrupt,
} from './thread-table.ts';
export { PENDING, type Pending, type Wait } from './wait.ts';
export { byTurn, WaitSet } from './wait-set.ts';
export { ringDoorbell, unpark, wakeEveryone } from './wake.ts';
