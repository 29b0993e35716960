import { inspect } from 'node:util';
import {
  AsyncEvent,
  AsyncEventHandler,
  CondVar,
  CountDown,
  CyclicBarrier,
  dump,
  Lock,
  PeriodicParameters,
  pipeline,
  RealtimeThread,
  RTEventBuffer,
  selectAsync,
  Semaphore,
} from 'escapement';
import * as tasks from './tasks.js';
import { blocked, range, test, until } from '../../support/harness.js';
import { startRemoteCaller } from '../../support/control/remote-caller.js';
import { onStep } from '../../support/control/atomic-breakpoint.js';

const named = (name) => dump().threads.find((thread) => thread.name === name);
const brief = ({ kind, names }) => `${kind} ${names.join(' ').replace(/-\d+$/, '-N')}`.trim();
const begin = (name, task, ...args) => new RealtimeThread(task, { name, args }).start();

/** Resolves with the thread's entry once its first wait is of this kind. */
async function waiting(name, kind) {
  let entry;
  await until(() => (entry = named(name))?.waits[0]?.kind === kind);
  return entry;
}

function fixtures() {
  const [empty, full] = ['empty', 'full'].map((name) => new RTEventBuffer(1, { name }));
  full.post(1);
  const lock = new Lock({ name: 'guard' });
  return { empty, full, lock, condition: new CondVar(lock), unnamed: new RTEventBuffer() };
}

test('a program that has used nothing has one thread, which runs', (t) => {
  const main = {
    id: 0,
    name: 'main',
    kind: 'main',
    state: 'running',
    handlers: [],
    waits: [],
    unlistedCalls: 0,
  };
  t.deepEqual(structuredClone(dump()), { threads: [main], pools: [] });
  t.deepEqual([String(dump()), inspect(dump())], ['"main" #0: running', '"main" #0: running']);
});

test('each blocking call says what it waits for, from the start of its thread to its end', async (t) => {
  const { empty, full, lock, condition, unnamed } = fixtures();
  const taken = new Lock({ name: 'taken' });
  taken.acquire();
  const cases = {
    'fetch empty': [empty, 'fetchMany', 2],
    'post full': [full, 'post', 2],
    'select empty buffer-N': [null, 'select', [empty, unnamed]],
    'fetch locked': [new RTEventBuffer(1, { name: 'locked', lock }), 'fetch'],
    'empty full': [full, 'awaitEmpty'],
    'notEmpty empty': [empty, 'awaitNotEmpty'],
    'full empty': [empty, 'awaitFull'],
    'notFull full': [full, 'awaitNotFull'],
    'lock taken': [taken, 'attempt', 1e9],
    'semaphore semaphore-N': [new Semaphore(0), 'acquire'],
    'countDown count-down-N': [new CountDown(1), 'acquire'],
    'condition guard': [null, 'condition', condition],
    'barrier barrier-N': [new CyclicBarrier(2), 'await'],
    'join main': [RealtimeThread.currentThread(), 'join'],
    sleep: [null, 'sleep', 1e9],
  };
  const thread = begin('caller', tasks.blockInEach, Object.values(cases), lock);
  t.like(named('caller'), { kind: 'thread' });
  for (const expected of Object.keys(cases)) {
    const { state, waits } = await waiting('caller', expected.split(' ')[0]);
    const holder = /^(lock|join)/.test(expected) ? { id: 0, name: 'main' } : null;
    t.deepEqual(
      [state, waits.map(brief), waits[0].async, waits[0].holder],
      ['blocked', [expected], false, holder],
    );
    thread.interrupt();
  }
  await thread.joinAsync();
  t.is(named('caller'), undefined);
  taken.release();
});

test('each async call says what it waits for, until it settles', async (t) => {
  const { empty, full, lock, condition } = fixtures();
  const stop = new AbortController();
  const options = { signal: stop.signal };
  const taken = new Lock({ name: 'taken' });
  await taken.acquireAsync();
  const cases = {
    'fetch empty': empty.fetchAsync(options),
    'post full': full.postAsync(2, options),
    'select empty empty': selectAsync([empty, empty], options),
    'notFull full': full.awaitNotFullAsync(options),
    'lock taken': taken.acquireAsync(options),
    'fetch locked': new RTEventBuffer(1, { name: 'locked', lock: taken }).fetchAsync(options),
    'semaphore semaphore-N': new Semaphore(0).acquireAsync(options),
    'countDown count-down-N': new CountDown(1).acquireAsync(options),
    'barrier barrier-N': new CyclicBarrier(2).awaitAsync(options),
    sleep: RealtimeThread.sleepAsync(1e9, options),
    'condition guard': lock.runAsync(() => condition.awaitAsync(options)),
  };
  await until(() => named('main').waits.length === Object.keys(cases).length);
  const { waits } = named('main');
  t.deepEqual(waits.map(brief), Object.keys(cases));
  t.true(waits.every((wait) => wait.async));
  t.deepEqual(waits.filter(({ holder }) => holder?.name === 'main').map(brief), [
    'lock taken',
    'fetch locked',
  ]);
  stop.abort();
  await Promise.allSettled(Object.values(cases));
  await RealtimeThread.sleepAsync(0);
  t.deepEqual(named('main').waits, []);
  taken.release();
});

test('calls that wait for the same thing are counted with the age of the oldest, and so are unlisted calls', async (t) => {
  const buffers = range(40).map((i) => new RTEventBuffer(4, { name: `b${i}` }));
  const ageIsOf = (before, after) => {
    const [least, { waitedMs }] = [
      performance.now() - after,
      named('main').waits.find(({ names }) => names[0] === 'b0'),
    ];
    return waitedMs >= least - 0.001 && waitedMs <= performance.now() - before + 0.001;
  };
  const [t0, first, t1] = [performance.now(), buffers[0].fetchAsync(), performance.now()];
  await RealtimeThread.sleepAsync(2);
  const [t2, rest, t3] = [performance.now(), buffers.map((buffer) => buffer.fetchAsync()), performance.now()];
  t.like(named('main'), { unlistedCalls: 8, waits: [{ calls: 2 }] });
  t.regex(
    String(dump()),
    /awaits an item from buffer "b0": [\d.]+ m?s \(the oldest of 2 calls\)\n.*and 8 more async calls/s,
  );
  t.true(ageIsOf(t0, t1));
  buffers[0].post(1);
  await first;
  t.true(ageIsOf(t2, t3));

  for (const buffer of buffers.slice(0, 38)) buffer.post(1);
  await Promise.all(rest.slice(0, 38));
  t.deepEqual([named('main').waits.map(brief), named('main').unlistedCalls], [['fetch b38', 'fetch b39'], 0]);
  for (const buffer of buffers.slice(38)) buffer.post(1);
  await Promise.all(rest);
});

test('a waiter that sleeps while its lock changes hands shows the new holder', async (t) => {
  const [lock, gate] = [new Lock({ name: 'disk' }), new CountDown(1)];
  lock.acquire();
  const threads = ['a', 'b'].map((name) => begin(name, tasks.holdUntil, lock, gate));
  for (const name of ['a', 'b']) await waiting(name, 'lock');
  t.regex(
    String(dump()),
    /"b" #\d+ \(thread\): blocked\n {4}waits for lock "disk", held by "main" #0: [\d.]+ [µm]?s/,
  );
  lock.release();
  const find = (kind) => dump().threads.find(({ waits }) => waits[0]?.kind === kind);
  await until(() => find('countDown') && find('lock'));
  const { id, name } = find('countDown');
  t.deepEqual(find('lock').waits[0].holder, { id, name });
  gate.release();
  for (const thread of threads) await thread.joinAsync();
});

test('another thread sees the main thread blocked, and names stay on their line', (t) => {
  const name = 'two\nlines "\u001b[31m';
  const { data, text } = begin(name, tasks.dumpOnceMainBlocks).join();
  const self = data.threads.find((thread) => thread.name === name);
  t.like(data.threads[0], {
    state: 'blocked',
    waits: [{ kind: 'join', names: [name], holder: { id: self.id, name } }],
  });
  t.is(self.state, 'running');
  t.true(text.includes(`waits for the end of thread ${JSON.stringify(name)}: `));
});

test('long names and long lists of names are cut', async (t) => {
  const buffers = range(5).map((i) => new RTEventBuffer(1, { name: `${i}`.repeat(300) }));
  const selected = selectAsync(buffers);
  t.deepEqual(named('main').waits[0].names, [`${'0'.repeat(199)}…`, `${'1'.repeat(199)}…`, '…']);
  buffers[0].post(1);
  await selected;
});

test('dump() does not wait for a thread that is dead, or is suspended while it holds an internal lock', async (t) => {
  const stopped = new Int32Array(new SharedArrayBuffer(4));
  const thread = begin('stuck', tasks.stopMidway, stopped);
  t.is(dump().threads.filter(({ name }) => name === 'stuck').length, 1);
  await until(() => Atomics.load(stopped, 0) === 1);
  t.like(named('stuck'), { state: 'running', waits: [] });
  await thread.terminate();
  t.is(named('stuck'), undefined);
});

test("a dump shows what a pipeline's workers and its caller wait for", async (t) => {
  const gate = new CountDown(1);
  const results = pipeline(range(50))
    .map(tasks.identity, { name: 'read', workers: 1, capacity: 1 })
    .map(tasks.passGate, { name: 'parse', workers: 1, args: [gate] })
    .map(tasks.identity, { name: 'write', workers: 1 })
    .toArray();
  t.like(await waiting('stage read, worker 0', 'stageOutput'), { waits: [{ names: ['read'] }] });
  t.like(await waiting('stage parse, worker 0', 'countDown'), { state: 'blocked' });
  t.like(await waiting('stage write, worker 0', 'stageInput'), { waits: [{ names: ['write'] }] });
  t.deepEqual(named('main').waits.map(brief), ['pipeline']);
  gate.release();
  await results;
});

test("a dump shows a periodic thread, a handler's lane, and the runtime's own threads", async (t) => {
  const gate = new CountDown(1);
  const [event, handler] = [
    new AsyncEvent(),
    new AsyncEventHandler(tasks.passGate, { name: 'h', args: [0, gate] }),
  ];
  event.addHandler(handler);
  event.fire();
  await blocked(
    new RealtimeThread(tasks.nextPeriod, { name: 'p', release: new PeriodicParameters(1e9) }).start(),
  );
  t.is((await waiting('p', 'period')).state, 'blocked');
  const lane = () => dump().threads.find(({ waits }) => waits[0]?.kind === 'countDown');
  await until(lane);
  t.like(lane(), { kind: 'lane', state: 'blocked', handlers: ['h'] });
  const { name } = lane();
  gate.release();
  for (const each of [name, 'scheduler', 'supervisor'])
    t.like(await waiting(each, 'work'), { state: 'idle', handlers: [] });
});

test('a job that ends in the middle of a dump is not shown on its idle lane', async (t) => {
  const gate = new Semaphore(0);
  const event = new AsyncEvent();
  event.addHandler(new AsyncEventHandler(tasks.passGate, { args: [0, gate] }));
  const blockedLane = () => dump().threads.find(({ kind, state }) => kind === 'lane' && state === 'blocked');
  // The handlers are counted during these steps, and the lane is read after them.
  for (const step of range(4)) {
    event.fire();
    await until(blockedLane);
    const { name } = blockedLane();
    const undo = onStep(step, () => {
      gate.release();
      while (named(name).state !== 'idle') RealtimeThread.sleep(1);
    });
    const entry = named(name);
    undo();
    t.like(entry, { state: 'idle', handlers: [] }, `step ${step}`);
  }
});

test('selects on the same buffers are listed together', async (t) => {
  const buffers = [new RTEventBuffer(), new RTEventBuffer()];
  const calls = range(40).map(() => selectAsync(buffers));
  t.deepEqual(
    named('main').waits.map(({ kind, calls }) => [kind, calls]),
    [['select', 40]],
  );
  buffers[0].postMany(range(40));
  await Promise.all(calls);
});

test('a call that was refused a lock leaves no holder behind', async (t) => {
  const lock = new Lock();
  const [buffer, holder] = [new RTEventBuffer(1, lock), startRemoteCaller({ lock })];
  await holder.call('lock', 'acquire');
  await t.throwsAsync(lock.acquireAsync({ timeout: 0 }), { name: 'TimeoutError' });
  await holder.call('lock', 'release');
  const item = buffer.fetchAsync();
  t.like(named('main').waits, [{ kind: 'fetch', holder: null }]);
  buffer.post(1);
  await item;
});
