export { whenAborted } from './abort.ts';
export {
  type AsyncOptions,
  checkArray,
  checkAsyncOptions,
  checkChoice,
  checkDuration,
  checkInteger,
  checkOptions,
  checkSignal,
  checkType,
  type Duration,
} from './arguments.ts';
export { AsyncContext, loadingContext } from './async-context.ts';
export { BinaryHeap, type HeapItem } from './binary-heap.ts';
export { EPOCH_NS, nowMs, nowNs, nowStamp, stampAt } from './clock.ts';
export {
  annotate,
  ArrivalTimeQueueOverflowException,
  BrokenBarrierError,
  BufferClosedError,
  DeadlockError,
  ERROR_CLASSES,
  IllegalStateError,
  messageOf,
  MITViolationException,
  OwnerDiedError,
  OwnerError,
  QueueFullError,
  quote,
  rangeError,
  RTInterrupted,
  show,
  showBytes,
  ThreadDiedError,
  TimeoutError,
  typeError,
  UnknownHappeningException,
} from './errors.ts';
export { after, isThenable, keepAlive, overdueTurn, TurnTimer, whenLoopEmpties } from './event-loop.ts';
export { onExplorerReset, runExplorerResets } from './explorer-reset.ts';
export { environmentKey, inherited, inSeparateRuntime, runtimeId } from './inherited.ts';
export { NO_INLINE } from './no-inline.ts';
export { isOwnCall, ownCode } from './own-code.ts';
export {
  AbsoluteTime,
  bindClock,
  boundClock,
  checkClock,
  checkSameClock,
  Clock,
  HighResolutionTime,
  msToNs,
  nanosOf,
  REALTIME,
  RealtimeClock,
  realtimeClock,
  RelativeTime,
} from './time.ts';
