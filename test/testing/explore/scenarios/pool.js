// Scenarios for `Pool`. Each call has a name, and notes when it begins. Its caller notes how it was settled.
import assert from 'node:assert/strict';
import { IllegalStateError, Pool, RealtimeThread, share, task } from 'escapement';
import { scenario } from 'escapement/testing';
import { memory, pool as internals, threads } from '../../../../dist/internals.js';
import { here, poolScenario } from './pool-threads.js';

const { STOP } = threads.ThreadRecordWord;

const define = (make) => scenario(import.meta.url, (...args) => poolScenario(make(...args)));

// One-shot flags, which a thread waits for with no regard to interrupts.
const [BEGUN, OTHER, CELL] = [0, 1, 2];

function raise(flag, value = 1) {
  Atomics.store(here.state.flags, flag, value);
  Atomics.notify(here.state.flags, flag);
}

function until(flag) {
  Atomics.wait(here.state.flags, flag, 0);
  return here.state.flags[flag];
}

const untilAsync = async (flag) => await Atomics.waitAsync(here.state.flags, flag, 0).value;

/** Too large for a call's record, so that it takes a block. */
const resultOf = (name) => name.padEnd(200, '.');

function begin(name) {
  here.note(`${name} begins`);
  return resultOf(name);
}

/** For a call that nobody cancels. */
const plain = task(import.meta.url, (name) => {
  const result = begin(name);
  assert.ok(!RealtimeThread.interrupted(), `The call ${name} got another call's interrupt.`);
  assert.ok(!here.thread.get(STOP), `The call ${name} was given to a worker that is being terminated.`);
  return result;
});

const plainAsync = task(import.meta.url, async (name) => plain(name));

/** It returns at once, and leaves any interrupt pending. */
const quick = task(import.meta.url, (name) => {
  raise(BEGUN);
  return begin(name);
});

const untilInterrupted = task(import.meta.url, (name) => {
  quick(name);
  memory.block({ attempt: () => memory.PENDING, sets: [], exclusive: false }, Infinity);
});

const untilOtherHasRun = task(import.meta.url, async (name) => {
  const result = quick(name);
  await untilAsync(OTHER);
  return result;
});

const untilTerminated = task(import.meta.url, (name) => {
  const attempt = () => here.thread.get(STOP) || memory.PENDING;
  const result = begin(name);
  memory.block({ attempt, sets: [here.thread.watchers], exclusive: false }, Infinity, {
    interruptible: false,
  });
  return result;
});

const meet = task(import.meta.url, (name) => {
  const [own, other] = name === 'a' ? [BEGUN, OTHER] : [OTHER, BEGUN];
  raise(own);
  until(other);
  return begin(name);
});

const fork = task(import.meta.url, (name, isAsync) => {
  const result = begin(name);
  get(submit(Pool.current(), 'child', isAsync ? plainAsync : plain), 'child');
  return result;
});

function submit(pool, name, work = plain, options = {}) {
  return pool.submit(work, [name], options);
}

function noteResult(name, result) {
  assert.equal(result, resultOf(name), `The call ${name} got another call's result.`);
  here.note(`${name} returned`);
}

function noteError(name, error, expected) {
  if (error.name !== expected) throw error;
  here.note(`${name} failed`);
}

/** Blocks for the call's own result, or for an error with the name `mayFailWith`. */
function get(future, name, mayFailWith) {
  try {
    noteResult(name, future.get());
  } catch (error) {
    noteError(name, error, mayFailWith);
  }
}

/** `submit` and `get` for a caller that awaits. The second argument only makes the arguments need a block. */
function run(pool, name, { work = plain, mayFailWith, ...options } = {}) {
  return pool.run(work, [name, resultOf(name)], options).then(
    (result) => noteResult(name, result),
    (error) => noteError(name, error, mayFailWith),
  );
}

/** Each call may come just as the worker goes to sleep, and each result just as the caller does. */
export const submitToSleeper = define(() => ({
  callers: {
    async caller(pool) {
      get(submit(pool, 'a'), 'a');
      await run(pool, 'b');
    },
  },
}));

/** Each call waits for the other to begin, so both workers must be woken. */
export const needBothWorkers = define((isManaged) => ({
  threads: 2,
  callers: {
    caller: (pool) => Promise.all(['a', 'b'].map((name) => run(pool, name, { work: meet }))),
    ...(isManaged && { supervisor: null }),
  },
}));

export const urgentCall = define(() => ({
  callers: {
    caller(pool) {
      const futures = { a: submit(pool, 'a', quick), b: submit(pool, 'b'), c: submit(pool, 'c') };
      until(BEGUN);
      futures.urgent = submit(pool, 'urgent', plain, { priority: 30 });
      here.note('urgent is waiting');
      for (const [name, future] of Object.entries(futures)) get(future, name);
    },
  },
  check(notes) {
    const begun = (part) => part.filter((each) => each.endsWith(' begins')).map((each) => each.split(' ')[0]);
    // The worker may have taken one call already, and not yet begun it.
    assert.ok(
      begun(notes.slice(notes.indexOf('urgent is waiting'))).indexOf('urgent') <= 1,
      'The urgent call was passed over.',
    );
    assert.deepEqual(
      begun(notes).filter((name) => name !== 'urgent'),
      ['a', 'b', 'c'],
    );
  },
}));

/** `cancel()` must say truly whether it settled the call. The next call reuses the record, and the worker's thread. */
function cancelThenCall(pool, future) {
  const isCancelled = future.cancel();
  const next = submit(pool, 'next');
  if (isCancelled) {
    assert.throws(() => future.get(), { name: 'AbortError' });
    here.note('a failed');
  } else get(future, 'a');
  get(next, 'next');
}

/** The cancellation races with the taking of the call, the loading of its task, and its start. */
export const cancelAtStart = define(() => ({
  callers: { caller: (pool) => cancelThenCall(pool, submit(pool, 'a', quick)) },
}));

/** The cancellation, and the manager's interrupt, race with the call's return. A call that blocks needs that interrupt. */
export const cancelWhenRunning = define((blocks) => ({
  options: { grace: Infinity },
  callers: {
    caller(pool) {
      const future = submit(pool, 'a', blocks ? untilInterrupted : quick);
      until(BEGUN);
      cancelThenCall(pool, future);
    },
    supervisor: null,
  },
}));

/** The cancelled call is still on the worker, with its interrupt pending, when the next call starts there. */
export const cancelBesideAnother = define(() => ({
  options: { concurrency: 2, grace: Infinity },
  callers: {
    caller(pool) {
      const future = submit(pool, 'a', untilOtherHasRun);
      until(BEGUN);
      cancelThenCall(pool, future);
      raise(OTHER);
    },
    supervisor: null,
  },
}));

/** A call outlasts its timeout and its grace, and returns just before its worker is terminated. */
export const outlastGrace = define(() => ({
  options: { grace: 100 },
  callers: {
    supervisor: (pool) =>
      Promise.all([
        run(pool, 'a', { work: untilTerminated, timeout: 50, mayFailWith: 'TimeoutError' }),
        run(pool, 'next'),
      ]),
  },
  check: (notes) => assert.ok(notes.includes('a failed') && notes.includes('next returned')),
}));

/** The second call may come at any point of the worker's ending. */
export const idleTimeout = define(() => ({
  options: { idleTimeout: 50 },
  callers: {
    caller(pool) {
      get(submit(pool, 'a'), 'a');
      get(submit(pool, 'b'), 'b');
    },
    supervisor: null,
  },
}));

/** A call is either refused, or finished before `close()` resolves. */
export const closeAgainstSubmit = define(() => ({
  callers: {
    caller(pool) {
      const futures = {};
      try {
        for (const name of ['a', 'b']) {
          futures[name] = submit(pool, name);
          raise(OTHER);
        }
      } catch (error) {
        if (!(error instanceof IllegalStateError)) throw error;
      }
      for (const [name, future] of Object.entries(futures)) get(future, name);
    },
    async closer(pool) {
      until(OTHER);
      await pool.close();
    },
    supervisor: null,
  },
  check(notes, status) {
    if (!notes.includes('closer has finished')) return;
    const later = notes.slice(notes.indexOf('closer has finished'));
    assert.ok(!later.some((each) => each.endsWith(' begins')), 'A call began after the close.');
    assert.equal(status.supervisor, 'done');
  },
}));

/** A death fails at most the call that the worker had. */
function checkFailures(notes, status) {
  const failures = notes.filter((each) => each.endsWith(' failed'));
  assert.ok(failures.length <= Number(status.worker0 === 'killed'), `Too many calls failed: ${failures}.`);
}

const mayDie = { mayFailWith: 'ThreadDiedError' };

/** The calls that remain go to the worker's replacement. The first call loads the task, and the second has a key. */
export const onlyWorkerDies = define(() => ({
  callers: {
    supervisor: (pool) => Promise.all([run(pool, 'a', mayDie), run(pool, 'b', { ...mayDie, key: 'key' })]),
  },
  check: checkFailures,
}));

/** The dead worker may have been counted on for a call. The other worker is then asleep, and no replacement is needed. */
export const oneOfTwoWorkersDies = define(() => ({
  threads: 2,
  callers: {
    caller(pool) {
      const futures = { a: submit(pool, 'a'), b: submit(pool, 'b') };
      for (const [name, future] of Object.entries(futures)) get(future, name, 'ThreadDiedError');
      get(submit(pool, 'c'), 'c', 'ThreadDiedError');
    },
    supervisor: null,
  },
  check: checkFailures,
}));

/** The caller may die while it submits, cancels or collects. The survivor's call shares a key with one of the caller's. */
export const callerDies = define(() => ({
  options: { grace: Infinity },
  threads: 0,
  callers: {
    async caller(pool) {
      const keyed = run(pool, 'keyed', { work: quick, key: 'key' });
      const future = submit(pool, 'a', quick);
      future.cancel();
      get(future, 'a', 'AbortError');
      await keyed;
    },
    supervisor: (pool) => run(pool, 'survivor', { key: 'key' }),
  },
}));

/** A call blocks on its child. Two workers race for a synchronous child. With one worker, an async child needs a spare worker. */
export const forkAndJoin = define((isAsync) => ({
  threads: isAsync ? 1 : 2,
  callers: {
    [isAsync ? 'supervisor' : 'caller']: async (pool) =>
      noteResult('a', await pool.run(fork, ['a', isAsync])),
  },
}));

/** Another thread cancels a call through its Future. Both threads must see one outcome. */
export const sharedCall = define(() => ({
  callers: {
    caller(pool) {
      const future = submit(pool, 'a', quick);
      const [{ seed }] = share(future).standIns;
      raise(CELL, seed?.cell ?? -1); // A Future that is settled already has no cell.
      get(future, 'a', 'AbortError');
    },
    other() {
      const address = { ...here.state.address, cell: until(CELL), isSingleUse: true };
      if (address.cell < 0) return;
      const future = internals.futureFrom((resolve, reject) =>
        internals.SharedFuture.open(address, resolve, reject),
      );
      if (!future.cancel()) return assert.equal(future.get(), resultOf('a'));
      assert.throws(() => future.get(), { name: 'AbortError' });
      here.note('other has cancelled');
    },
  },
  check: (notes) => assert.equal(notes.includes('other has cancelled'), notes.includes('a failed')),
}));
