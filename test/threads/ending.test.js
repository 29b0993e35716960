import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import {
  currentSignal,
  onThreadEnd,
  RealtimeThread,
  RTEventBuffer,
  RTInterrupted,
  shutdown,
  ThreadDiedError,
} from 'escapement';
import { scheduler, threads } from '../../dist/internals.js';
import { rejection, start, test } from '../support/harness.js';
import {
  countLines,
  processExists,
  scratchFile,
  startChild,
  WAITS,
  waitWithCleanups,
} from '../support/tasks/ending-tasks.js';
import {
  copyFile,
  endAtGate,
  endWithCleanups,
  endWithFailingCleanups,
  exitInBeforeExit,
  exitWithCleanup,
  failThenHang,
  leavePendingWork,
  leaveThingsRunning,
  oddCleanups,
  signalAroundInterrupts,
  useSignalSource,
  writeCompressed,
  WRITERS,
  writeToSocket,
} from './ending-tasks.js';

const messages = (errors) => errors.map(({ message }) => message);

async function listen(t) {
  const server = createServer().listen(0, '127.0.0.1');
  t.teardown(() => server.close());
  await once(server, 'listening');
  return server;
}

test('clean-ups run last first, before join settles, however the task ends', async (t) => {
  for (const [how, outcome] of [
    ['returns', 'result'],
    ['leavesInterrupt', undefined],
    ['throws', 'URIError'],
    ['throwsLater', 'URIError'],
    ['interrupted', 'RTInterrupted'],
    ['neverSettles', 'ThreadDiedError'],
  ]) {
    const log = new RTEventBuffer();
    const ended = start(endWithCleanups, log, how).joinAsync();
    t.deepEqual([await ended.catch(({ name }) => name), log.fetchAll()], [outcome, ['second', 'first']], how);
  }
});

test('process.exit() runs the clean-ups, and terminate() does not', async (t) => {
  const log = new RTEventBuffer();
  t.is(t.throws(() => start(exitWithCleanup, log).join()).exitCode, 3);
  t.throws(() => start(endWithCleanups, log, 'terminatesItself').join(), { instanceOf: ThreadDiedError });
  const thread = start(waitWithCleanups, log, 'blocks');
  t.deepEqual([log.fetch(), log.fetch()], ['ran', 'started']);
  await thread.terminate();
  t.deepEqual(log.fetchAll(), []);
});

test("a 'beforeExit' listener that exits with code 0 keeps the result", (t) => {
  t.is(start(exitInBeforeExit, 0).join(), 'result');
  t.is(t.throws(() => start(exitInBeforeExit, 3).join()).exitCode, 3);
});

test('a thread is interrupted even if the requester of its stop gets no further than the flag', (t) => {
  const log = new RTEventBuffer();
  const thread = new RealtimeThread(waitWithCleanups, { args: [log, 'blocks'] });
  const record = scheduler.recordOf(thread);
  record.setGrace(Infinity);
  thread.start();
  log.fetch();
  record.set(threads.ThreadRecordWord.STOP_REQUESTED, true);
  t.throws(() => thread.join(), { instanceOf: RTInterrupted });
});

test("a clean-up's error fails the thread, and hides no other error", async (t) => {
  const failure = (...args) => rejection(start(endWithFailingCleanups, ...args).joinAsync());
  const alone = await failure('returns', 'a', 'b');
  t.deepEqual([alone.name, alone.message, messages(alone.cleanupErrors)], ['RangeError', 'b', ['a']]);
  const both = await failure('throws', 'a', 'b');
  t.deepEqual([both.name, messages(both.cleanupErrors)], ['URIError', ['b', 'a']]);
  const text = await failure('throwsText', 'a');
  t.deepEqual([text.cause, messages(text.cleanupErrors)], ['text', ['a']]);
  t.throws(() => onThreadEnd('later'), {
    instanceOf: TypeError,
    message: /onThreadEnd\(\) must be a function/,
  });
});

test('an interrupt does not reach a clean-up, and `closes` waits for it', (t) => {
  const [log, gate] = [new RTEventBuffer(), new RTEventBuffer()];
  const thread = new RealtimeThread(endAtGate, { args: [log, gate, 'returns'], closes: [log] }).start();
  t.is(log.fetch(), 'cleaning');
  thread.interrupt();
  gate.post('open');
  t.deepEqual([[...log], thread.join()], [[['open', false]], 'result']);
});

test('the error of the task or of a clean-up survives the termination of a later clean-up', async (t) => {
  const log = new RTEventBuffer();
  for (const [begin, name] of [
    [() => start(endAtGate, log, new RTEventBuffer(), 'throws'), 'URIError'],
    [() => start(failThenHang, log), 'RangeError'],
  ]) {
    const thread = begin();
    log.fetch();
    await thread.terminate();
    t.throws(() => thread.join(), { name });
  }
});

test('a clean-up may register another, or post without awaiting; one that is stuck is an error', (t) => {
  const log = new RTEventBuffer(1);
  const thread = start(oddCleanups, log);
  t.deepEqual([log.fetch(), log.fetch(), log.fetch(), log.fetch()], ['nested', 1, 2, 3]);
  t.throws(() => thread.join(), { message: /clean-up awaited something that nothing was left to settle/ });
});

test('registered work is awaited before the clean-ups', (t) => {
  const [log, gate] = [new RTEventBuffer(), new RTEventBuffer()];
  const thread = start(leavePendingWork, log, gate);
  t.is(log.fetch(), 'waiting');
  gate.post('work');
  thread.join();
  t.deepEqual(log.fetchAll(), ['work', 'cleanup']);
});

test('writes to files are finished before a normal end', (t) => {
  for (const [name, writer] of Object.entries(WRITERS)) {
    const file = scratchFile(t);
    start(writer, file, 200).join();
    t.is(countLines(file), 200, name);
  }
  const file = scratchFile(t);
  start(writeCompressed, file, 2 ** 22).join();
  t.is(gunzipSync(readFileSync(file)).length, 2 ** 22);
});

test('a copy is finished, although it reads between its writes', (t) => {
  const [from, to] = [scratchFile(t), scratchFile(t)];
  writeFileSync(from, '\n'.repeat(600));
  start(copyFile, from, to).join();
  t.is(countLines(to), 600);
});

test('a write that fails after the task has returned fails the thread', (t) => {
  t.throws(() => start(WRITERS.stream, join(scratchFile(t), 'missing'), 1).join(), { code: 'ENOENT' });
});

test('writes to sockets are finished before a normal end', async (t) => {
  const server = await listen(t);
  start(writeToSocket, server.address().port, 2 ** 24);
  let bytes = 0;
  for await (const chunk of (await once(server, 'connection'))[0]) bytes += chunk.length;
  t.is(bytes, 2 ** 24);
});

test('an idle socket, a Worker and a loop of immediates do not hold a thread', async (t) => {
  const { port } = (await listen(t)).address();
  const things = ['socket', 'worker', 'immediates'];
  t.deepEqual(
    await Promise.all(things.map((what) => start(leaveThingsRunning, port, what).joinAsync())),
    things,
  );
});

test('an interrupt or a shutdown ends any kind of wait, and then the clean-ups run', async (t) => {
  for (const stop of [
    (threads) => threads.forEach((thread) => thread.interrupt()),
    () => shutdown({ timeout: Infinity }),
  ]) {
    const logs = Object.keys(WAITS).map(() => new RTEventBuffer());
    const threads = Object.keys(WAITS).map((how, i) => start(waitWithCleanups, logs[i], how));
    for (const log of logs) log.fetch();
    await stop(threads);
    for (const thread of threads) t.throws(() => thread.join(), { instanceOf: RTInterrupted });
    for (const log of logs) t.deepEqual(log.fetchAll(), ['finally', 'second', 'first']);
  }
});

test('a signal has aborted once a blocking call has thrown, and is fresh once the flag is clear', (t) => {
  const log = new RTEventBuffer();
  const thread = start(signalAroundInterrupts, log);
  log.fetch();
  thread.interrupt();
  t.deepEqual(thread.join(), [true, false, true, 'RTInterrupted', false, true, true, true, false]);
});

test('the main thread has a signal too', async (t) => {
  const aborted = once(currentSignal(), 'abort');
  RealtimeThread.currentThread().interrupt();
  await Promise.all([aborted, start(useSignalSource).joinAsync()]);
  t.true(RealtimeThread.interrupted());
  t.false(currentSignal().aborted);
});

test("a signal source overrides the thread's own signal while it has one", (t) => {
  t.deepEqual(start(useSignalSource).join(), [true, true]);
});

(process.platform === 'win32' ? test.skip : test)('an aborted child process is not left as a zombie', (t) => {
  const log = new RTEventBuffer();
  const thread = start(startChild, log);
  const pid = log.fetch();
  thread.interrupt();
  t.throws(() => thread.join(), { name: 'AbortError' });
  t.false(processExists(pid));
});
