// The bugs that seed-faults.js puts into a copy of the source, one at a time.
// To find the code that a fault changes, search packages/ for its marker.
import {
  addOne,
  assignBeforeComparing,
  casToLoadAndStore,
  casToStore,
  forceCondition,
  moveBefore,
  moveBeforeReturn,
  remove,
  removeBranch,
  removeWithNext,
  repeatCheck,
  replaceWith,
  runLoopOnce,
  skipCall,
  subtractArguments,
  swapOperator,
} from './mutations.js';

/** Exploring `scenario` must fail once `mutation` is applied to the code at the `@fault` comments named by `markers`. */
const fault = (scenario, mutation, ...markers) => ({ scenario, mutation, markers });

export const faults = {
  // The SPSC ring
  'publish before writing': fault('spsc, structs', moveBefore, 'spsc-publish', 'spsc-write'),
  'free a cell before copying it': fault('spsc, sizes', moveBeforeReturn, 'spsc-read'),
  'a post not ordered against close': fault('spsc, close', casToLoadAndStore, 'spsc-tail-cas'),
  'a stale cached tail after a death': fault('spsc', remove, 'spsc-clear-cached-tail'),
  'a stale cached head after a death': fault('spsc, structs', remove, 'spsc-clear-cached-head'),
  'a stale cached head after a fetch of bytes': fault(
    'spsc, into an array',
    remove,
    'advance-clear-cached-head',
  ),

  // Its fast paths for numbers, batches of numbers and structs
  'free a number before reading it': fault('spsc, lapping', moveBeforeReturn, 'number-read'),
  'a number that overfills the ring': fault(
    'spsc, numbers in a row',
    swapOperator('>=', '>'),
    'number-full-check',
  ),
  'a number posted that wakes nobody': fault('spsc, numbers in a row', remove, 'number-wake-consumer'),
  'a number fetched that wakes nobody': fault('spsc, numbers in a row', remove, 'number-wake-producer'),
  'a stale cached tail after a post of a number': fault(
    'spsc, numbers in a row',
    remove,
    'number-clear-cached-tail',
  ),
  'a stale cached head after a fetch of a number': fault('spsc, lapping', remove, 'number-clear-cached-head'),
  'a number not ordered against close': fault(
    'spsc, numbers and close',
    casToLoadAndStore,
    'number-tail-cas',
  ),
  'a batch that overfills the ring': fault('spsc, batches', addOne, 'run-free-slots'),
  'a batch that wakes nobody': fault('spsc, batches', remove, 'run-wake-consumer'),
  'free a struct before reading it': fault('spsc, structs', moveBeforeReturn, 'struct-read'),
  'a struct that overfills the ring': fault('spsc, structs', swapOperator('>=', '>'), 'struct-full-check'),
  'a struct that wakes nobody': fault('spsc, structs', remove, 'struct-wake-consumer'),

  // The MPMC ring
  'bytes returned although the head has moved': fault('mpmc, into arrays', removeBranch, 'bytes-retry'),
  'a post that trusts its cached tail': fault('mpmc, in a row', replaceWith(true), 'mpmc-free-check'),
  'move the head without a CAS': fault('mpmc, consumers', casToStore, 'mpmc-head-cas'),
  'a plain comparison at wrap': fault('mpmc, full', subtractArguments, 'mpmc-count'),
  'close wakes nobody': fault('mpmc, close for all', remove, 'close-wake-consumers'),
  'no repair after a death': fault('mpmc, producers', replaceWith(true), 'lease-owner-alive'),
  'a repair that frees what is in use': fault('mpmc, shared page', forceCondition(true), 'lease-repair'),

  // Waiting and waking
  'no re-check before parking': fault('spsc', removeWithNext, 'park-recheck'),
  'no re-check before an async wait': fault('mpmc, async', forceCondition(true), 'async-recheck'),
  'a wake-up not passed on': fault('mpmc, interrupted waiters', remove, 'pass-on-wake-up'),
  'an interrupt that wakes nobody': fault('mpmc, interrupted waiters', remove, 'interrupt-unpark'),
  'a death that wakes nobody': fault('Lock', remove, 'death-wake-all'),

  // Locks, semaphores and condition variables
  'a lock taken without a CAS': fault('Lock', casToLoadAndStore, 'lock-cas'),
  'a permit released without a CAS': fault('Semaphore of two', casToStore, 'semaphore-release-cas'),
  'a signal lost with its waiter': fault('CondVar', remove, 'pass-on-signal'),

  // The scheduler
  'a mutex waiter that sleeps without the contended bit': fault(
    'lock word',
    replaceWith(true),
    'mutex-set-contended',
  ),
  'a mutex unlock that wakes nobody': fault('mutex', remove, 'mutex-wake'),
  'a handler taken while it runs': fault(
    'one handler on lanes',
    assignBeforeComparing,
    'handler-not-running',
  ),
  'no re-check for work of higher priority': fault('order, two bands', replaceWith(true), 'priority-recheck'),
  'the dirty set drained only once': fault('order, one fire', runLoopOnce, 'drain-loop'),
  'a pause and resume not noticed': fault('order, one pause', repeatCheck, 'pause-check', 'pause-recheck'),
  'the fast path taken while records are dirty': fault(
    'order, one fire to a busy lane',
    remove,
    'still-dirty-check',
  ),
  'timers fired before dirty timers are read': fault(
    'order, a timer started late',
    remove,
    'drain-dirty-timers',
  ),
  'timers fired before locked timers are retried': fault(
    'order, a timer started late',
    remove,
    'retry-locked-timers',
  ),
  'tied timers released one by one': fault(
    'order, timers together',
    forceCondition(false),
    'tied-timers-check',
  ),
  'delays ended in any order': fault('order, a group opens', skipCall, 'sort-ended-delays'),
  'delays of equal priority ended out of FIFO order': fault(
    'order, a group of equals opens',
    replaceWith(0),
    'delay-sequence',
  ),
  'delays ended by their relative deadlines': fault(
    'order, a group opens under EDF',
    replaceWith(0),
    'delay-arrival',
  ),

  // The pool: submitting
  'a call that wakes no worker': fault('pool, submit', remove, 'submit-wake'),
  'a result that wakes no caller': fault('pool, submit', remove, 'deliver-wake'),
  'no look at the queue before a worker sleeps': fault(
    'pool, submit',
    replaceWith(false),
    'worker-look-again',
  ),
  'one worker counted on for two calls': fault('pool, two workers', remove, 'idle-pass-on'),
  'a call that asks for no new worker': fault('pool, idle timeout', remove, 'ask-to-grow'),
  'a top priority that is never raised': fault('pool, urgent call', remove, 'inbox-top-priority'),
  'an urgent call left in the inbox': fault('pool, urgent call', replaceWith(false), 'inbox-level-check'),
  'a call taken after the close': fault('pool, close', remove, 'close-revoke-credit'),
  'a blocked worker that asks for no spare': fault(
    'pool, join with a spare worker',
    remove,
    'join-ask-for-spare',
  ),

  // Cancelling
  'a late result that is delivered': fault('pool, cancel beside another call', remove, 'cancel-cut-link'),
  'a cancellation that interrupts nothing': fault(
    'pool, cancel of a blocked call',
    remove,
    'cancel-notify-manager',
  ),
  'an interrupt left for the next call': fault(
    'pool, cancel beside another call',
    remove,
    'executor-clear-interrupt',
  ),
  'an interrupt sent while another call runs': fault(
    'pool, cancel beside another call',
    replaceWith(true),
    'interrupt-only-current',
  ),
  'a call given to a worker past its grace': fault('pool, grace', remove, 'grace-no-more-calls'),

  // Deaths
  'a transaction that is not undone': fault('pool, death of the only worker', remove, 'arena-undo'),
  'a loading call lost with its worker': fault('pool, death of the only worker', remove, 'abandon-requeue'),
  'a dead worker that still counts as searching': fault(
    'pool, death of one of two workers',
    remove,
    'death-clear-bits',
  ),
  'a wake-up lost with a worker': fault('pool, death of one of two workers', remove, 'death-pass-on'),
  'a dead caller that is not cleaned up': fault('pool, death of a caller', remove, 'remove-dead-clients'),

  // Future
  'a Future that wakes nobody': fault('Future', remove, 'cell-wake'),
  'a Future settled twice': fault('Future', remove, 'cell-first-wins'),
};
