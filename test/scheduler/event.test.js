import { EventEmitter } from 'node:events';
import { basename } from 'node:path';
import {
  AperiodicParameters,
  AsyncEvent,
  AsyncEventHandler,
  BoundAsyncEventHandler,
  configure,
  IllegalStateError,
  MemoryParameters,
  PeriodicParameters,
  registerHappening,
  RTEventBuffer,
  task,
  UnknownHappeningException,
} from 'escapement';
import * as tasks from '../support/tasks/handlers.js';
import {
  completed,
  eventFor,
  fire,
  handlerLog,
  isDeep,
  range,
  start,
  test,
  until,
  words,
} from '../support/scheduler-harness.js';

configure({ lanes: 2 });

const KINDS = {
  pooled: (fn, ...args) => new AsyncEventHandler(fn, { args }),
  bound: (fn, ...args) => new BoundAsyncEventHandler(fn, { args }),
  local: (fn, ...args) => AsyncEventHandler.local(() => fn(...args)),
};

for (const [kind, make] of Object.entries(KINDS)) {
  test(`${kind}: each fire causes one run, from any thread, and runs never overlap`, async (t) => {
    const cells = [words(3), words(3)];
    const handlers = [make(tasks.countAlone, cells[0]), make(tasks.countAloneAsync, cells[1])];
    const event = eventFor(...handlers);
    const threads = range(2).map(() => start(tasks.fireMany, [event], 3000));
    tasks.fireMany([event], 1000);
    await Promise.all([
      ...threads.map((thread) => thread.joinAsync()),
      ...handlers.map((each) => completed(each, 7000)),
    ]);
    t.deepEqual(
      cells.map((each) => [...each]),
      [
        [0, 0, 7000],
        [0, 0, 7000],
      ],
    );
    t.like(handlers[0].getStats(), {
      releases: 7000,
      completed: 7000,
      failures: 0,
      lateness: { count: 7000 },
    });
    for (const handler of handlers) handler.destroy();
  });

  test(`${kind}: the fire count drops before a run, and can be changed while it runs`, async (t) => {
    const [gate, passed] = [new RTEventBuffer(), new RTEventBuffer()];
    const handler = fire(make(tasks.relayAsync, gate, passed), 40);
    await until(() => handler.getPendingFireCount() === 39);
    t.is(handler.getAndDecrementPendingFireCount(), 39);
    t.is(handler.getAndIncrementPendingFireCount(), 38);
    t.is(handler.getAndClearPendingFireCount(), 39);
    t.deepEqual(
      [handler.getAndDecrementPendingFireCount(), handler.getAndIncrementPendingFireCount()],
      [0, 0],
    );
    gate.postMany([1, 2, 3]);
    await completed(handler, 2);
    t.deepEqual([passed.fetchAll(), handler.getPendingFireCount()], [[1, 2], 0]);
    handler.destroy();
  });

  test(`${kind}: current() is the handler, before and after an await`, async (t) => {
    const [log, gate] = [new RTEventBuffer(), new RTEventBuffer()];
    const handlers = [make(tasks.takeAllFires, log), make(tasks.nameAfterAwait, log, gate)];
    gate.post(true);
    await completed(fire(handlers[0]), 1);
    await completed(fire(handlers[1]), 1);
    t.deepEqual(log.fetchAll(), [[handlers[0].getName(), 0], handlers[1].getName()]);
    t.is(AsyncEventHandler.current(), null);
    for (const handler of handlers) handler.destroy();
  });

  test(`${kind}: destroy() drops what is pending, and lets the run that has begun finish`, async (t) => {
    const [gate, passed] = [new RTEventBuffer(), new RTEventBuffer()];
    const [handler, counts] = [make(tasks.relayAsync, gate, passed), words()];
    const other = make(tasks.count, counts);
    const event = eventFor(fire(handler, 3), other);
    await until(() => handler.getPendingFireCount() === 2);
    handler.destroy();
    t.throws(() => handler.getStats(), { instanceOf: IllegalStateError });
    t.throws(() => event.addHandler(handler), { instanceOf: IllegalStateError });
    t.false(event.handledBy(handler));
    gate.postMany([1, 2]);
    t.is(await passed.fetchAsync(), 1);
    event.fire();
    await completed(other, 1);
    t.deepEqual(gate.fetchAll(), [2]);
    other[Symbol.dispose]();
  });
}

test('an event has a set of handlers', async (t) => {
  const counts = words(3);
  const [a, b, c] = range(3).map((i) => KINDS.pooled(tasks.count, counts, i));
  const event = eventFor(a, b, a, null);
  const has = () => [a, b, c, null].map((handler) => event.handledBy(handler));
  t.deepEqual(has(), [true, true, false, false]);
  event.fire();
  for (const handler of [a, c, null]) event.removeHandler(handler);
  t.deepEqual(has(), [false, true, false, false]);
  event.fire();
  start(tasks.callMethod, event, 'setHandler', c).join();
  t.deepEqual(has(), [false, false, true, false]);
  event.fire();
  event.setHandler(null);
  event.fire();
  t.deepEqual(
    [a, b, c].map((handler) => handler.getStats().releases),
    [1, 2, 1],
  );
  await until(() => counts.join() === '1,2,1');
});

test('a long list of handlers keeps its order through removals', async (t) => {
  const order = [];
  const handlers = range(500).map((i) => AsyncEventHandler.local(() => order.push(i)));
  const event = eventFor(...handlers, ...handlers);
  for (const i of range(500)) if (i % 5 !== 0) event.removeHandler(handlers[i]);
  event.addHandler(handlers[1]);
  event.fire();
  await until(() => order.length === 101);
  t.deepEqual(order, [...range(100).map((i) => 5 * i), 1]);
});

const FIRES = isDeep ? 10_000 : 2000;

test('no fire is lost or doubled while threads fire, add, remove and change priorities', async (t) => {
  const cells = range(6).map(() => words(3));
  const handlers = cells.map((each, i) =>
    KINDS.pooled(i % 3 === 2 ? tasks.countAloneAsync : tasks.countAlone, each),
  );
  const [steady, churned] = [handlers.slice(0, 3), handlers.slice(3)];
  const [events, stop] = [[eventFor(...steady), eventFor(steady[0])], words()];
  const churners = events.map((event) => start(tasks.churnHandlers, event, churned, stop));
  await until(() => churned.every((handler) => handler.getPriority() !== 14));
  for (const firingThread of range(3).map(() => start(tasks.fireMany, events, FIRES)))
    await firingThread.joinAsync();
  Atomics.store(stop, 0, 1);
  for (const churner of churners) await churner.joinAsync();
  const releases = handlers.map((handler) => handler.getStats().releases);
  await Promise.all(handlers.map((handler, i) => completed(handler, releases[i])));
  t.deepEqual(releases.slice(0, 3), [3 * FIRES, 1.5 * FIRES, 1.5 * FIRES]);
  t.deepEqual(
    cells.map((each) => [...each]),
    releases.map((count) => [0, 0, count]),
  );
});

test('a bound handler has one copy of its module, and a worker to itself', async (t) => {
  const log = new RTEventBuffer();
  const handlers = range(2).map(() => KINDS.bound(tasks.countInModule, log));
  for (const handler of handlers) await completed(fire(handler, 3), 3);
  const notes = log.fetchAll();
  t.deepEqual(
    notes.map(([runs]) => runs),
    [1, 2, 3, 1, 2, 3],
  );
  t.is(new Set(notes.map(([, thread]) => thread)).size, 2);
  for (const handler of handlers) handler.destroy();
});

test('arguments are cloned when the handler is made, with runtime objects live', async (t) => {
  const log = new RTEventBuffer();
  const data = [
    new Map([[1n, -0]]),
    new Date(5),
    undefined,
    null,
    '\ud800',
    Buffer.from('a'),
    { nested: [1] },
  ];
  const handler = KINDS.pooled(tasks.echoArgs, log, ...data);
  data.at(-1).nested.push(2);
  fire(handler);
  t.deepEqual(await log.fetchAsync(), data.with(-1, { nested: [1] }));

  for (const [size, event] of [
    [1, null],
    [1e6, null],
    [1, new tasks.DoorEvent()],
  ]) {
    const box = { cells: words(), bytes: new Uint8Array(size), event };
    box.self = box;
    const described = KINDS.pooled(tasks.describeArgs, log, box);
    box.cells[0] = 7;
    fire(described);
    t.deepEqual(await log.fetchAsync(), [true, 7, size, event === null ? 'none' : 'front door']);
  }
});

test('ready() rejects with the reason if the task cannot be loaded', async (t) => {
  for (const Kind of [AsyncEventHandler, BoundAsyncEventHandler]) {
    const handler = new Kind(task.from(new URL('../support/tasks/handlers.js', import.meta.url), 'absent'));
    await t.throwsAsync(handler.ready(), { instanceOf: TypeError, message: /no function named 'absent'/ });
    handler.destroy();
  }
});

test('handlers that block or await, in any way, do not starve the others', async (t) => {
  const [gate, passed, raw, counts] = [new RTEventBuffer(), new RTEventBuffer(), words(2), words()];
  const stuck = [
    ...range(2).map(() => KINDS.pooled(tasks.waitRaw, raw)),
    KINDS.pooled(tasks.relay, gate, passed),
    KINDS.pooled(tasks.relayPromise, gate, passed),
    ...range(30).map(() => KINDS.pooled(tasks.relayAsync, gate, passed)),
    KINDS.pooled(tasks.relay, gate, passed),
  ];
  eventFor(...stuck).fire();
  await completed(fire(KINDS.pooled(tasks.count, counts), 3), 3);
  await until(() => stuck.every((handler) => handler.getPendingFireCount() === 0));
  t.true(stuck.every((handler) => handler.getStats().completed === 0));
  gate.postMany(range(33));
  Atomics.store(raw, 1, 1);
  Atomics.notify(raw, 1);
  await Promise.all(stuck.map((handler) => completed(handler, 1)));
  t.is(passed.currentSize(), 33);
});

test('a Node timer that a handler sets still fires after the run has ended', async (t) => {
  for (const kind of ['pooled', 'bound']) {
    const log = new RTEventBuffer();
    fire(KINDS[kind](tasks.leaveTimer, log));
    t.is(await log.fetchAsync(), 'later');
  }
});

test('an end of an SPSC buffer belongs to the handler, on whichever lane it runs', async (t) => {
  const out = new RTEventBuffer(64, { topology: 'spsc' });
  const handler = KINDS.pooled(tasks.postNext, out, words());
  for (const priority of [14, 1, 14]) {
    handler.setPriority(priority); // Each band has lanes of its own.
    await completed(fire(handler), handler.getStats().releases);
  }
  t.deepEqual([out.fetchAll(), handler.getStats().failures], [[1, 2, 3], 0]);
  t.throws(() => out.post(0), { instanceOf: IllegalStateError });
  handler.destroy();
  t.notThrows(() => out.post(0));
});

test('an event fires on the happenings that it is bound to', async (t) => {
  const [emitter, target] = [new EventEmitter(), new EventTarget()];
  const removers = [registerHappening('door', emitter, 'open'), registerHappening('bell', target, 'ring')];
  const handler = handlerLog().handler('heard');
  const event = eventFor(handler);
  const releases = () => handler.getStats().releases;
  event.bindTo('door');
  event.bindTo('door');
  start(tasks.callMethod, event, 'bindTo', 'bell').join();
  emitter.emit('open');
  target.dispatchEvent(new Event('ring'));
  t.is(releases(), 2);
  event.unbindTo('door');
  emitter.emit('open');
  t.is(releases(), 2);
  for (const name of ['door', 'window', 'SIGUSR2'])
    t.throws(() => event.unbindTo(name), { instanceOf: UnknownHappeningException });
  for (const name of ['window', 'SIGKILL', 'toString', ''])
    t.throws(() => event.bindTo(name), { code: 'ERR_UNKNOWN_HAPPENING' });
  t.throws(() => registerHappening('door', emitter, 'open'), { instanceOf: IllegalStateError });
  t.throws(() => registerHappening('SIGHUP', emitter, 'open'), { instanceOf: TypeError });
  t.throws(() => registerHappening('other', {}, 'open'), { instanceOf: TypeError });
  for (const remove of removers) remove();
  t.is(emitter.listenerCount('open'), 0);
  t.throws(() => event.bindTo('bell'), { instanceOf: UnknownHappeningException });
  await completed(handler, 2);
});

test('a signal has a listener only while an event is bound to it', async (t) => {
  const { handler, take } = handlerLog();
  const event = eventFor(handler('signalled'));
  const listeners = () => process.listenerCount('SIGHUP');
  const before = listeners();
  start(tasks.callMethod, event, 'bindTo', 'SIGHUP').join();
  await until(() => listeners() === before + 1);
  event.unbindTo('SIGHUP');
  t.is(listeners(), before);
  event.bindTo('SIGWINCH');
  event.bindTo('SIGHUP');
  process.kill(process.pid, 'SIGWINCH');
  t.deepEqual(await take(1), ['signalled']);
  event.destroy();
  t.is(listeners(), before);
});

test('createReleaseParameters returns new parameters', (t) => {
  t.true(new AsyncEvent().createReleaseParameters() instanceof AperiodicParameters);
  const release = new PeriodicParameters(5);
  const copy = new AsyncEvent(release).createReleaseParameters();
  copy.setCost(1);
  t.deepEqual(
    [copy.getPeriod().toMillis(), copy.getCost().toMillis(), release.getCost().toMillis()],
    [5, 1, 0],
  );
});

test('bad arguments are refused', (t) => {
  const make = (options) => () => new AsyncEventHandler(tasks.count, options);
  const memory = new MemoryParameters({ maxHeapBytes: 2 ** 26 });
  for (const bad of [
    () => new AsyncEventHandler(() => {}),
    () => new AsyncEvent().addHandler(() => {}),
    () => new AsyncEvent(5),
    () => AsyncEventHandler.local(5),
    () => AsyncEventHandler.local(() => {}, { priority: 20 }),
    ...[{ args: 1 }, { args: [() => {}] }, { name: 1 }, { priority: '1' }, { release: 5 }, { group: {} }].map(
      make,
    ),
    ...[{ scheduler: null }, { memory }, { prio: 1 }].map(make),
  ]) {
    t.throws(bad, { instanceOf: TypeError });
  }
  for (const priority of [0, 41, 1.5, -1])
    t.throws(make({ priority }), { instanceOf: RangeError, message: /1 to 40/ });
  t.throws(() => new MemoryParameters({ maxHeapBytes: 1 }), { instanceOf: RangeError });
});

// Node aborts the process if a thread is terminated while it requires an ES module.
test('a lane requires none of our ES modules', async (t) => {
  const out = new RTEventBuffer();
  fire(new AsyncEventHandler(tasks.listRequired, { args: [out] }));
  const ours = (await out.fetchAsync()).filter((file) => !file.includes('node_modules'));
  t.deepEqual(
    ours.map((file) => basename(file)),
    ['escapement-load.cjs'],
  );
});
