// The scenarios that the package itself is explored with. `npm test` samples most of them, and `npm run explore`
// (test/testing/explore/deep.js) runs many more schedules.
import { lanes, localHandler } from './handlers.js';
import { mutex } from './mutex.js';
import { groupOpens, oneFire, onePause, timersTogether, timerStartedLate, twoBands } from './order.js';
import * as pool from './pool.js';
import { future } from './future.js';
import { queues } from './queues.js';
import { batches } from './batches.js';
import { barrier, condition, lock, lockOrder, semaphore } from './syncs.js';

const faults = ['timeout', 'interrupt', 'suspend', 'kill'];
const of = (scenario, ...args) => [scenario, { args, faults }];
const queue = (spec) => of(queues, spec);
const withFaultsInFirers = ([scenario, options]) => [
  scenario,
  { ...options, faults: ['suspend', 'kill'], victims: ['first', 'second'] },
];

/** A pool's schedules are long, so it gets a `share` of the usual samples. Only one with two tasks is enumerated. */
const poolEntry =
  (isEnumerated) =>
  (scenario, { args = [], kills } = {}) => [
    scenario,
    { args, faults: kills ? ['timeout', 'kill'] : ['timeout'], victims: kills },
    { share: 0.15, isEnumerated },
  ];
const [ofSmallPool, ofPool] = [poolEntry(true), poolEntry(false)];

const THREE_WAITERS = { tasks: { one: ['fetch'], two: ['fetch'], three: ['fetch'], producer: ['post 1'] } };
const OVERFLOW_SIZES = [40_000, 200, 33_000];

export const scenarios = {
  spsc: queue({
    topology: 'spsc',
    tasks: { producer: ['post 1', 'offer 2 ms=5', 'post 3'], consumer: ['fetch', 'tryFetch ms=5', 'size'] },
  }),
  'spsc, sizes': queue({
    topology: 'spsc',
    maxSize: 3,
    maxBytes: 41_000,
    sizes: OVERFLOW_SIZES,
    tasks: { producer: ['post 1', 'post 2', 'post 3'], consumer: ['fetch', 'fetch', 'tryFetch ms=0'] },
  }),
  'spsc, lapping': queue({
    topology: 'spsc',
    maxSize: 2,
    filled: [1, 2],
    tasks: { producer: ['post 3', 'post 4'], consumer: ['fetch', 'fetch'] },
  }),
  // A number takes the fast path only after an earlier number, and only if the producer already knows that there is
  // room.
  'spsc, numbers in a row': queue({
    topology: 'spsc',
    maxSize: 2,
    wrapAfter: 4,
    tasks: { producer: ['post 1', 'post 2', 'post 3', 'post 4'], consumer: ['fetch', 'fetch', 'fetch'] },
  }),
  'spsc, numbers and close': queue({
    topology: 'spsc',
    maxSize: 2,
    wrapAfter: 2,
    tasks: { producer: ['post 1', 'post 2'], consumer: ['fetch', 'fetch'], closer: ['close'] },
  }),
  // The consumer has a cached position only from its second fetch on. The fourth item reuses the cell of that fetch.
  'spsc, structs': queue({
    topology: 'spsc',
    struct: true,
    maxSize: 2,
    filled: [1],
    tasks: { producer: ['post 2', 'post 3', 'post 4'], consumer: ['fetch', 'fetch', 'fetch'] },
  }),
  'spsc, into an array': queue({
    topology: 'spsc',
    maxSize: 2,
    sizes: [300, 40_000, 20, 300],
    filled: [1, 2],
    tasks: { producer: ['post 3', 'post 4', 'close'], consumer: ['fetch', 'fetchInto', 'fetchInto'] },
  }),
  'spsc, batches': of(batches),
  'spsc, close': queue({
    topology: 'spsc',
    tasks: { producer: ['post 1', 'post 2'], consumer: ['fetch', 'fetch'], closer: ['close'] },
  }),
  'mpmc, producers': queue({
    maxSize: 2,
    tasks: { one: ['post 1', 'offer 3 ms=0'], two: ['post 2'], consumer: ['tryFetch ms=0', 'fetch'] },
  }),
  // A post takes the fast path only after an earlier post, and only with a cell that has been used before.
  'mpmc, in a row': queue({
    maxSize: 3,
    lapped: true,
    tasks: { one: ['post 1', 'post 2'], two: ['post 3', 'close'], consumer: ['fetch', 'tryFetch ms=0'] },
  }),
  'mpmc, consumers': queue({
    maxSize: 2,
    tasks: { one: ['fetch'], two: ['tryFetch ms=5'], producer: ['post 1', 'post 2'] },
  }),
  'mpmc, three waiters': queue(THREE_WAITERS),
  'mpmc, interrupted waiters': [
    queues,
    { args: [THREE_WAITERS], faults: ['interrupt'], victims: ['one', 'two'] },
  ],
  'mpmc, full': queue({
    filled: [3],
    tasks: { one: ['post 1'], two: ['offer 2 ms=5'], consumer: ['fetch', 'size'] },
  }),
  'mpmc, sizes': queue({
    maxSize: 3,
    maxBytes: 41_000,
    sizes: OVERFLOW_SIZES,
    filled: [2],
    tasks: { one: ['post 1'], two: ['post 3'], consumer: ['fetch', 'fetch'] },
  }),
  'mpmc, into arrays': queue({
    sizes: [40_000, 20, 300],
    filled: [1],
    tasks: { one: ['fetchInto'], two: ['fetchInto', 'fetchInto'], producer: ['post 2', 'close'] },
  }),
  'mpmc, shared page': queue({
    maxSize: 3,
    sizes: [300, 200, 500],
    filled: [1],
    tasks: { one: ['post 2'], two: ['post 3'], consumer: ['fetch'] },
  }),
  'mpmc, close': queue({
    tasks: { producer: ['post 1', 'post 2'], consumer: ['fetch', 'fetch'], closer: ['close'] },
  }),
  'mpmc, close for all': queue({ tasks: { one: ['fetch'], two: ['fetch'], closer: ['close'] } }),
  'mpmc, async': queue({
    tasks: { async: ['fetchAsync ms=5'], blocked: ['fetch'], producer: ['postAsync 1', 'postAsync 2'] },
  }),
  select: queue({
    count: 2,
    tasks: { selector: ['select', 'select ms=5'], fetcher: ['fetch'], producer: ['post 1', 'post 2 at=1'] },
  }),
  'select, close': queue({
    count: 2,
    tasks: { selector: ['selectAsync', 'select'], one: ['post 1', 'close'], two: ['close at=1'] },
  }),
  'buffer on a lock': queue({
    locked: true,
    tasks: { blocked: ['fetch'], async: ['fetchAsync ms=5'], producer: ['post 1'] },
  }),
  mutex: of(mutex, 'blocking', 'blocking', 'blocking'),
  'lock word': of(mutex, 'word', 'word', 'word'),
  'mutex, async': of(mutex, 'blocking', 'async', 'watching'),
  Lock: of(lock, 'blocking', 'timed', 'urgent'),
  'Lock, async': of(lock, 'blocking', 'async', 'timedAsync'),
  'Lock, in order': of(lockOrder, false),
  'Lock, crossed': of(lockOrder, true),
  Semaphore: of(semaphore, 1, 'blocking', 'timed', 'async'),
  'Semaphore of two': of(semaphore, 2, 'blocking', 'urgent', 'async'),
  CondVar: of(condition, 'blocking'),
  'CondVar, timed': of(condition, 'timed'),
  'CondVar, async': of(condition, 'async'),
  CyclicBarrier: of(barrier),
  'local handler': withFaultsInFirers(of(localHandler)),
  'one handler on lanes': withFaultsInFirers(of(lanes, 2, [0, 0])),
  'two handlers, one permit': withFaultsInFirers(of(lanes, 1, [0, 1])),
  'order, two bands': [twoBands, {}],
  'order, one fire': [oneFire, { args: [false] }],
  'order, one fire to a busy lane': [oneFire, { args: [true] }],
  'order, one pause': [onePause, { faults: ['timeout'] }],
  'order, timers together': [timersTogether, {}],
  'order, a group opens': [groupOpens, { args: ['priority'] }],
  'order, a group of equals opens': [groupOpens, { args: ['arrival'] }],
  'order, a group opens under EDF': [groupOpens, { args: ['deadline'] }],
  'order, a timer started late': [timerStartedLate, { faults: ['timeout'] }],
  'pool, submit': ofSmallPool(pool.submitToSleeper),
  'pool, two workers': ofPool(pool.needBothWorkers, { args: [false] }),
  'pool, growing': ofPool(pool.needBothWorkers, { args: [true] }),
  'pool, urgent call': ofSmallPool(pool.urgentCall),
  'pool, cancel at the start': ofSmallPool(pool.cancelAtStart),
  'pool, cancel at the end': ofPool(pool.cancelWhenRunning, { args: [false] }),
  'pool, cancel of a blocked call': ofPool(pool.cancelWhenRunning, { args: [true] }),
  'pool, cancel beside another call': ofPool(pool.cancelBesideAnother),
  'pool, grace': ofSmallPool(pool.outlastGrace),
  'pool, idle timeout': ofPool(pool.idleTimeout),
  'pool, close': ofPool(pool.closeAgainstSubmit, { kills: ['closer'] }),
  'pool, death of the only worker': ofSmallPool(pool.onlyWorkerDies, { kills: ['worker0'] }),
  'pool, death of one of two workers': ofPool(pool.oneOfTwoWorkersDies, { kills: ['worker0'] }),
  'pool, death of a caller': ofSmallPool(pool.callerDies, { kills: ['caller'] }),
  'pool, join': ofPool(pool.forkAndJoin, { args: [false] }),
  'pool, join with a spare worker': ofSmallPool(pool.forkAndJoin, { args: [true] }),
  'pool, shared Future': ofPool(pool.sharedCall),
  Future: [...of(future, 'get', 'resolve', 'cancel'), { share: 0.3 }],
  'Future, async': [
    ...of(future, 'getAsync', 'timedGet', 'reject', 'resolve'),
    { share: 0.3, isEnumerated: false },
  ],
};
