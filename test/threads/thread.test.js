import { once } from 'node:events';
import { MessageChannel } from 'node:worker_threads';
import {
  BufferClosedError,
  IllegalStateError,
  RealtimeThread,
  RTEventBuffer,
  RTInterrupted,
  ThreadDiedError,
  TimeoutError,
} from 'escapement';
import { memory as layer } from '../../dist/internals.js';
import { ParseError } from '../support/tasks/classes.js';
import { blocked, range, rejection, start, test } from '../support/harness.js';
import { call, identity, postRange, raise, sleep, spinForever } from '../support/tasks/common.js';
import {
  spinAtCheckpoints,
  ENDINGS,
  postWithoutAwaiting,
  startProducer,
  useTransferred,
} from '../support/tasks/thread-tasks.js';

test('the states of a thread, and its result', async (t) => {
  const input = new RTEventBuffer();
  const thread = new RealtimeThread(call, { args: [input, 'fetch'], name: 'reader' });
  t.deepEqual([thread.getState(), thread.isAlive()], ['new', false]);
  t.throws(() => thread.join(), { instanceOf: IllegalStateError });
  t.is(thread.start(), thread);
  t.true(thread.isAlive());
  t.throws(() => thread.start(), { instanceOf: IllegalStateError, message: /"reader" has been started/ });
  t.is((await blocked(thread)).getState(), 'blocked');
  for (const timeout of [0, 2]) t.throws(() => thread.join(timeout), { instanceOf: TimeoutError });
  await t.throwsAsync(thread.joinAsync({ timeout: 1 }), { instanceOf: TimeoutError });
  input.post({ answer: 42n });
  t.deepEqual([thread.join(), await thread.joinAsync(), thread.join(0)], range(3).fill({ answer: 42n }));
  t.deepEqual([thread.getState(), thread.isAlive()], ['ended', false]);
  t.throws(() => thread.start(), { instanceOf: IllegalStateError });
});

test('any result comes back', (t) => {
  for (const value of [undefined, null, 0, '', Buffer.from('bytes'), 'x'.repeat(2 ** 21)])
    t.deepEqual(start(identity, value).join(), value);
});

test('every way of ending is reported to a blocked join', async (t) => {
  const threads = Object.fromEntries(Object.entries(ENDINGS).map(([name, ending]) => [name, start(ending)]));
  const fails = (name, expected) => t.throws(() => threads[name].join(), expected, name);
  const error = fails('throwsOwn', { instanceOf: ParseError, name: 'ParseError', code: 'E_PARSE' });
  t.deepEqual([error.line, error.cause.message], [12, 'deeper']);
  t.regex(error.stack, /parseLine .*thread-tasks\.js/);
  fails('throwsHuge', { message: 'huge' });
  fails('throwsLater', { instanceOf: TypeError });
  fails('leavesRejection', { message: 'left behind' });
  fails('returnsFunction', { instanceOf: TypeError, code: 'ERR_NOT_CARRIABLE' });
  t.is(fails('exits', { instanceOf: ThreadDiedError, code: 'ERR_THREAD_DIED' }).exitCode, 3);
  fails('neverSettles', { instanceOf: ThreadDiedError, message: /nothing was left to settle/ });
  fails('shutsDown', { instanceOf: IllegalStateError });
  fails('joinsItself', { instanceOf: IllegalStateError });
  fails('terminatesItself', { message: /was terminated/ });
  t.is(threads.leavesTimer.join(), undefined);
  t.is(await rejection(threads.throwsText.joinAsync()), 'just text');
  t.is(await rejection(threads.throwsNothing.joinAsync()), undefined);
});

test('an interrupt reaches a checkpoint, a sleep, a join, and a thread that has not started', async (t) => {
  const started = new RTEventBuffer();
  const busy = new RealtimeThread(spinAtCheckpoints, { args: [started], name: 'cruncher' }).start();
  t.is(started.fetch(), 'cruncher');
  t.is(busy.getState(), 'running');
  busy.interrupt();
  t.deepEqual(busy.join(), ['RTInterrupted', false]);

  const sleeper = await blocked(start(sleep, Infinity));
  const joiner = await blocked(start(call, sleeper, 'join'));
  const early = new RealtimeThread(sleep, { args: [0] });
  early.interrupt();
  t.true(early.isInterrupted());
  for (const thread of [joiner, sleeper]) {
    thread.interrupt();
    t.throws(() => thread.join(), { instanceOf: RTInterrupted });
    t.false(thread.isInterrupted());
  }
  t.throws(() => early.start().join(), { instanceOf: RTInterrupted });
});

test('a late interrupt does not reach the next thread in the same slot', async (t) => {
  const old = start(identity, 1);
  old.join();
  const input = new RTEventBuffer();
  const next = await blocked(start(call, input, 'fetch'));
  old.interrupt();
  input.post('undisturbed');
  t.is(next.join(), 'undisturbed');
});

test('sleep is never short', async (t) => {
  for (const method of ['sleep', 'sleepAsync']) {
    const before = performance.now();
    await RealtimeThread[method](2.5);
    t.true(performance.now() - before >= 2.5);
  }
  t.throws(() => RealtimeThread.sleep(NaN), { instanceOf: TypeError });
  await t.throwsAsync(RealtimeThread.sleepAsync(Infinity, { timeout: 1 }), { instanceOf: TimeoutError });
  const controller = new AbortController();
  const sleeping = RealtimeThread.sleepAsync(Infinity, { signal: controller.signal });
  controller.abort('up');
  t.is(await rejection(sleeping), 'up');
});

test('terminate stops a busy loop, from any thread, while the main thread is blocked', async (t) => {
  const started = new RTEventBuffer();
  const victim = start(spinForever, started);
  started.fetch();
  start(call, victim, 'terminate').join();
  t.throws(() => victim.join(0), { instanceOf: ThreadDiedError, message: /terminated/ });
  await victim[Symbol.asyncDispose]();

  const unstarted = new RealtimeThread(identity, { closes: [started] });
  await unstarted.terminate();
  t.deepEqual([unstarted.getState(), started.isClosed()], ['ended', true]);
  await t.throwsAsync(RealtimeThread.currentThread().terminate(), { instanceOf: IllegalStateError });
});

test('closes waits for the last thread constructed with the buffer', (t) => {
  const out = new RTEventBuffer();
  const [first, second] = range(2).map(
    () => new RealtimeThread(postRange, { args: [out, 2], closes: [out] }),
  );
  first.start().join();
  t.false(out.isClosed());
  second.start();
  t.deepEqual([...out], [0, 1, 0, 1]);
});

test('closes acts at once, with the error, if one of the threads does not finish', async (t) => {
  for (const [ending, code] of [
    [raise, 'E_PARSE'],
    [spinForever, 'ERR_THREAD_DIED'],
  ]) {
    const out = new RTEventBuffer();
    new RealtimeThread(identity, { closes: [out] });
    const thread = new RealtimeThread(ending, {
      args: ending === raise ? [new ParseError(1)] : [],
      closes: [out],
    }).start();
    if (ending === spinForever) await thread.terminate();
    t.is(t.throws(() => [...out], { instanceOf: BufferClosedError }).cause.code, code);
  }
});

test('a thread outlives the thread that started it', (t) => {
  const out = new RTEventBuffer(2);
  start(startProducer, out, 50).join();
  t.deepEqual([...out], range(50));
});

test('a thread does not end before its async posts have', (t) => {
  const out = new RTEventBuffer(2);
  new RealtimeThread(postWithoutAwaiting, { args: [out, 50], closes: [out] }).start();
  t.deepEqual([...out], range(50));
});

test('transfer moves ports and memory', async (t) => {
  const { port1, port2 } = new MessageChannel();
  const memory = new ArrayBuffer(8);
  t.throws(() => start(useTransferred, port2, memory), { instanceOf: TypeError, message: /transfer/ });
  new RealtimeThread(useTransferred, { args: [port2, memory], transfer: [port2, memory] }).start();
  t.is(memory.byteLength, 0);
  t.deepEqual(await once(port1, 'message'), [8]);
});

test('bad options are refused at the call', (t) => {
  for (const options of [{ args: 1 }, { closes: [{}] }, { name: 1 }, { arg: [] }, { transfer: {} }]) {
    t.throws(() => new RealtimeThread(identity, options), { instanceOf: TypeError });
  }
  const thread = new RealtimeThread(identity, { args: [{ callback() {} }] });
  t.throws(() => thread.start(), { instanceOf: TypeError, code: 'ERR_NOT_CARRIABLE' });
  t.is(thread.getState(), 'new');
  t.throws(() => start(call, thread, 'start').join(), { message: /only by the thread that constructed it/ });
});

test('the thread after the thousandth is refused at the call, until one ends', (t) => {
  const input = new RTEventBuffer();
  Atomics.add(layer.control, layer.ControlWord.STARTED, 999);
  t.teardown(() => Atomics.sub(layer.control, layer.ControlWord.STARTED, 999));
  t.throws(() => start(identity, () => {}), { code: 'ERR_NOT_CARRIABLE' });
  const [last, extra] = [start(call, input, 'fetch'), new RealtimeThread(identity, { args: ['ran'] })];
  t.throws(() => extra.start(), { instanceOf: RangeError, code: 'ERR_TOO_MANY_THREADS' });
  input.post(1);
  last.join();
  t.is(extra.start().join(), 'ran');
});

test('thread slots are reused', (t) => {
  const used = () => Atomics.load(layer.control, layer.ControlWord.SLOTS_USED);
  start(identity).join();
  const before = used();
  for (let i = 0; i <= before; i++) start(identity).join();
  t.is(used(), before);
});
