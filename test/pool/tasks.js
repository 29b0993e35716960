import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { currentSignal, move, onThreadEnd, Pool, RealtimeThread, shareable, task } from 'escapement';

const here = import.meta.url;

export class AppError extends Error {
  constructor(message, status) {
    super(message, { cause: 'the cause' });
    this.status = status;
  }
}
shareable(here, AppError);

export const identity = task(here, (value) => value);
export const listArguments = task(here, (...args) => args);
export const add = task(here, (a, b) => a + b);
export const addLater = task(here, async (a, b) => (await setImmediate(), a + b));
export const whichThread = task(here, () => threadId);
export const failInTask = task(here, function failInTask(status) {
  throw new AppError('No good.', status);
});
export const throwValue = task(here, (value) => Promise.reject(value));
export const returnFunction = task(here, () => () => {});
export const exit = task(here, (code) => process.exit(code));
export const exhaustHeap = task(here, () => {
  for (const kept = []; ;) kept.push({ at: kept.length, text: `item ${kept.length}` });
});

/** Says that it has begun by posting its thread, and returns what it then fetches from `gate`. */
export const hold = task(here, (begun, gate) => (begun.post(threadId), gate.fetch()));
export const holdAsync = task(here, (begun, gate) => (begun.post(threadId), gate.fetchAsync()));
export const post = task(here, (buffer, item) => buffer.post(item));
export const spinForEver = task(here, (begun) => {
  begun?.post(threadId);
  for (;;);
});

/** Posts how it was told to stop. */
export const reportInterrupt = task(here, (begun, log) => {
  begun.post(threadId);
  try {
    RealtimeThread.sleep(1e9);
  } catch (error) {
    log.post([error.name, currentSignal().aborted]);
  }
});
export const reportAbort = task(here, async (begun, log) => {
  await setImmediate();
  const aborted = once(currentSignal(), 'abort');
  begun.post(threadId);
  await aborted;
  log.offer(currentSignal().reason.name);
});
export const holdInAbortListener = task(here, (begun, gate) => {
  const signal = currentSignal();
  begun.post(threadId);
  return new Promise((resolve) =>
    signal.addEventListener('abort', () => resolve([hold(begun, gate), signal.reason])),
  );
});
export const pollSignal = task(here, (begun) => {
  const signal = currentSignal();
  begun.post(threadId);
  while (!signal.aborted);
});
/** Returns with the interrupt flag still set. */
export const ignoreInterrupt = task(here, (begun) => {
  begun.post(threadId);
  while (!RealtimeThread.currentThread().isInterrupted());
});
export const stopState = task(here, () => [RealtimeThread.interrupted(), currentSignal().aborted]);
export const stopStateAfter = task(here, async (begun, gate) => {
  begun.post(threadId);
  await gate.fetchAsync();
  return [RealtimeThread.interrupted(), currentSignal().aborted];
});

let state = {};
export const setState = task(here, (name, value) => ((state = { ...state, [name]: value }), threadId));
export const setOther = task(here, (value) => {
  if (value === 'bad') throw new RangeError('A bad value.');
  state.other = value;
  state.otherRuns = (state.otherRuns ?? 0) + 1;
});
export const getState = task(here, () => state);
export const exitOnSecondWorker = task(here, (starts) => Atomics.add(starts, 0, 1) > 0 && process.exit(7));

const running = new Set();
/** Returns whether another call with this key was running. */
export const overlaps = task(here, async (key, log, item) => {
  const overlapped = running.has(key);
  running.add(key);
  await setImmediate();
  log.post(item);
  running.delete(key);
  return { overlapped, threadId };
});

const kept = [];
export const leak = task(
  here,
  (count) => (kept.push(Array.from({ length: count }, (_, i) => ({ i }))), threadId),
);

export const fillAndMoveBack = task(here, (bytes, value) => ({ bytes: move(bytes.fill(value)) }));
export const increment = task(here, (words) => (Atomics.add(words, 0, 1), words));
export const greet = task(here, (port) => (port.postMessage('hello'), port.close()));
export const makeBytes = task(here, (size) => new Uint8Array(size).fill(7));
export const makeShared = task(here, () => new SharedArrayBuffer(8));
export const makePort = task(here, () => move(new MessageChannel().port1));

export const cleanUp = task(here, (log, error) =>
  onThreadEnd(async () => {
    await setImmediate();
    if (error) throw new Error(error);
    log.post(threadId);
  }),
);
export const printAtEnd = task(here, () => onThreadEnd(async () => console.log(await setImmediate('ended'))));
export const hangAtEnd = task(here, () => onThreadEnd(() => RealtimeThread.sleepAsync(1e9)));
export const exitLater = task(
  here,
  (gate, begun) => void gate.fetchAsync().then(() => (hold(begun, gate), process.exit())),
);
export const crashAfterReturn = task(
  here,
  (gate) => void gate.fetchAsync().then(() => Promise.reject(new Error('Stray.'))),
);

export const getFuture = task(here, (future) => future.get());
export const getFutureAsync = task(here, (future) => future.getAsync());
export const callFuture = task(here, (future, method, ...args) => future[method](...args));

export const poolState = task(here, () => Pool.current() instanceof Pool);
export const poolAtLoad = Pool.current();
export const getPoolAtLoad = task(here, () => poolAtLoad);
export const closeOwnPool = task(here, () => Pool.current().close());

export const fib = task(here, (n) => {
  if (n < 2) return n;
  const halves = [1, 2].map((less) => Pool.current().submit(fib, [n - less]));
  return halves[0].get() + halves[1].get();
});

let [open, mostOpen] = [0, 0];
export const fibAsync = task(here, async (n) => {
  if (n < 2) return n;
  mostOpen = Math.max(mostOpen, ++open);
  const [a, b] = await Promise.all([1, 2].map((less) => Pool.current().run(fibAsync, [n - less])));
  open--;
  return a + b;
});
export const getMostOpen = task(here, () => mostOpen);
export const countDown = task(here, (n) =>
  n === 0
    ? 0
    : 1 +
      Pool.current()
        .submit(countDown, [n - 1])
        .get(),
);

const plainPromise = task(here, () => setImmediate(5));
const exported = task.from(new URL('fixtures/exports.js', here), 'triple');
const awaitKeyed = task(here, async (name) => await Pool.current().run(byName[name], [1, 1], { key: 'k' }));
const byName = {
  awaitKeyed,
  add,
  addLater,
  exported,
  hold,

  holdAsync,
  plainPromise,
  post,
  reportAbort,
  whichThread,
};

/** These make another call, to the task of that name. */
export const fork = task(here, (name, args, options) =>
  Pool.current().submit(byName[name], args, options).get(),
);
export const forkAsync = task(here, (name, args, options) => Pool.current().run(byName[name], args, options));
export const forkAfter = task(here, (begun, gate, name, args) => {
  hold(begun, gate);
  return Pool.current().submit(byName[name], args).get();
});
export const forkMany = task(here, (name, argsList) =>
  Promise.all(argsList.map((args) => Pool.current().run(byName[name], args))),
);
/** Each call makes two more, and those at depth 0 never end by themselves. */
export const forkEndlessly = task(here, (how, depth, begun) => {
  if (depth === 0) for (begun.post(threadId); ;) RealtimeThread.checkpoint();
  const fork = (method) => [1, 2].map(() => Pool.current()[method](forkEndlessly, [how, depth - 1, begun]));
  if (how === 'get') return fork('submit').map((future) => future.get());
  const [first, second] = fork('run');
  return first.then(() => second);
});
export const forkAndPoll = task(here, (begun, log) => {
  Pool.current().submit(post, [log, 'orphan']);
  pollSignal(begun);
});
export const getAfter = task(here, (begun, future) => (begun.post(threadId), future.get()));

/** For a thread that is given a pool. */
export const usePool = task(here, (pool, name, args) => pool.submit(byName[name], args).get());
export const submitAndReturn = task(here, (pool, log) => void pool.submit(post, [log, 'ran']));
export const submitAndSleep = task(here, (pool, begun, gate, log, count) => {
  pool.submit(hold, [begun, gate]);
  for (let i = 0; i < count; i++) pool.submit(post, [log, i]);
  RealtimeThread.sleep(1e9);
});

export const storage = new AsyncLocalStorage();
export const getPriority = task(here, () => RealtimeThread.currentThread().getPriority());
