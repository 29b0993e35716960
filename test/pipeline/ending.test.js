import { pipeline, RelativeTime, RTEventBuffer, shutdown, ThreadDiedError, TimeoutError } from 'escapement';
import { range, rejection, start, test } from '../support/harness.js';
import { countLines, processExists, scratchFile, WAITS } from '../support/tasks/ending-tasks.js';
import {
  endAtGate,
  exitAtStop,
  exitInCleanup,
  failAfterGate,
  generateForEver,
  listenToSignal,
  passWithCleanups,
  runWaitingPipeline,
  spin,
  startChild,
  surviveInterrupt,
  waitOrFail,
  withFailingCleanup,
  writeLine,
} from './ending-stages.js';

/** With this grace, a stop that relied on termination would never finish. */
const grace = Infinity;
const one = (...args) => ({ workers: 1, args });
const messages = (errors) => errors.map(({ message }) => message);

/** Runs one stage, whose arguments are a log and `args`. `stop` aborts, and resolves with the pipeline's error. */
function abortable(items, stage, { args = [], ...options } = {}, stageOptions = {}) {
  const [log, controller] = [new RTEventBuffer(), new AbortController()];
  const flow = pipeline(items, { grace, ...options, signal: controller.signal });
  const failure = rejection(flow.map(stage, { ...one(log, ...args), ...stageOptions }).toArray());
  return { log, failure, stop: () => (controller.abort('stop'), failure) };
}

test("a pipeline that succeeds finishes its workers' write streams and logs", async (t) => {
  const [file, logFile] = [scratchFile(t), scratchFile(t)];
  await pipeline(range(1000)).map(writeLine, one(file, logFile)).toArray();
  t.deepEqual([countLines(file), countLines(logFile)], [1000, 200]);
});

test("a pipeline that succeeds waits for clean-ups and 'exit' listeners, whatever its grace", async (t) => {
  for (const where of ['cleanup', 'exit']) {
    const [log, gate] = [new RTEventBuffer(), new RTEventBuffer()];
    const results = pipeline([1], { grace: 0 })
      .map(endAtGate, one(log, gate, where))
      .toArray();
    t.is(await log.fetchAsync(), 'ending');
    gate.post('open');
    t.deepEqual([await results, log.fetchAll()], [[1], ['ended']], where);
  }
});

test('an abort still stops a pipeline whose clean-up hangs', async (t) => {
  const { log, stop } = abortable([1], endAtGate, { grace: 1, args: [new RTEventBuffer()] });
  await log.fetchAsync();
  t.is(await stop(), 'stop');
});

test("the errors of every stage's clean-ups reach the caller, after a success, a failure or a break", async (t) => {
  const twoStages = (items) =>
    pipeline(items, { grace }).map(withFailingCleanup, one('a')).map(withFailingCleanup, one('b'));
  const describe = (errors) => errors.map(({ message, stage }) => `${message} ${stage}`).sort();
  const afterSuccess = await rejection(twoStages([1]).toArray());
  t.deepEqual(describe([afterSuccess, ...afterSuccess.cleanupErrors]), ['a 0', 'b 1']);

  const failing = pipeline([new URIError('item')], { grace }).map(withFailingCleanup, one('a'));
  const afterFailure = await rejection(failing.toArray());
  t.deepEqual(
    [afterFailure.message, afterFailure.index, messages(afterFailure.cleanupErrors)],
    ['item', 0, ['a']],
  );

  const iterator = twoStages(range(1e4))[Symbol.asyncIterator]();
  await iterator.next();
  const afterBreak = await rejection(iterator.return());
  t.deepEqual(describe([afterBreak, ...afterBreak.cleanupErrors]), ['a 0', 'b 1']);
  t.true((await iterator.next()).done);
});

test('a break throws the error of a clean-up that has already stopped the pipeline', async (t) => {
  const [log, gate] = [new RTEventBuffer(), new RTEventBuffer()];
  const flow = pipeline([1, 2], { grace })
    .map(failAfterGate, one(gate))
    .flatMap(generateForEver, { ...one(log), capacity: 1 });
  const iterator = flow[Symbol.asyncIterator]();
  await iterator.next();
  gate.post('open');
  t.is(await log.fetchAsync(), 'finally');
  t.like(await rejection(iterator.return()), { message: 'late', stage: 0 });
});

test('a break drops the crash of an item that the caller never asked for', async (t) => {
  const log = new RTEventBuffer();
  const iterator = pipeline([0, 1], { grace }).map(exitAtStop, one(log))[Symbol.asyncIterator]();
  await Promise.all([iterator.next(), log.fetchAsync()]);
  t.true((await iterator.return()).done);
});

test('a worker that dies in its clean-up fails the pipeline, and is not retried', async (t) => {
  const flow = pipeline([1]).map(exitInCleanup, { workers: 1, retries: 1 });
  t.like(await rejection(flow.toArray()), { code: 'ERR_THREAD_DIED', exitCode: 5 });
});

test("an item's error stops the pipeline even if its worker's clean-up hangs", async (t) => {
  const { failure } = abortable([new URIError('item')], endAtGate, { grace: 1, args: [new RTEventBuffer()] });
  t.like(await failure, { message: 'item', stage: 0, index: 0 });
});

test('a stop ends any kind of wait, runs `finally` and the clean-ups, and only then settles', async (t) => {
  const stops = Object.keys(WAITS).map(async (how) => {
    const { log, stop } = abortable([how], waitOrFail);
    await log.fetchAsync();
    t.deepEqual([await stop(), log.fetchAll()], ['stop', ['finally', 'second', 'first']], how);
  });
  await Promise.all(stops);
});

test("one item's error lets another worker's `finally` run", async (t) => {
  const [log, started] = [new RTEventBuffer(), new RTEventBuffer()];
  const flow = pipeline(['fail', 'awaits'], { grace }).map(waitOrFail, { workers: 2, args: [log, started] });
  const failure = rejection(flow.toArray());
  started.post(await log.fetchAsync());
  t.is((await failure).message, 'bad input');
  t.deepEqual(log.fetchAll().sort(), ['finally', 'first', 'first', 'second', 'second']);
});

test('a stopped worker takes no new item, and its signal stays aborted', async (t) => {
  const { log, stop } = abortable(range(5), surviveInterrupt);
  t.is(await log.fetchAsync(), 0);
  await stop();
  t.deepEqual(log.fetchAll(), [true]);
});

test('a stop aborts the signal of the running item only', async (t) => {
  const { log, stop } = abortable(range(2), listenToSignal);
  await log.fetchAsync();
  await stop();
  t.deepEqual(log.fetchAll(), ['abort 1', 'finally']);
});

test('workers that wait for input, for the mutex or for room stop without their grace', async (t) => {
  const [source, log, idleLog] = range(3).map(() => new RTEventBuffer());
  source.post(1);
  const flow = pipeline(source, { grace })
    .map(passWithCleanups, { workers: 3, args: [idleLog] })
    .flatMap(generateForEver, { ...one(log), capacity: 1 });
  for await (const n of flow) if (n === 1) break;
  t.deepEqual([log.fetchAll(), idleLog.fetchAll()], [['finally'], ['second', 'first']]);
});

test('a worker that is still running after the grace is terminated', async (t) => {
  for (const grace of [0, new RelativeTime(20, 0), undefined]) {
    const { log, stop } = abortable([1], spin, { grace });
    await log.fetchAsync();
    t.deepEqual([await stop(), log.fetchAll()], ['stop', []]);
  }
});

test("a stage's timeout does not wait for the grace, before a stop or during one", async (t) => {
  const [before, during] = range(2).map(() => abortable([1], spin, {}, { timeout: 300 }));
  await during.log.fetchAsync();
  t.truthy(await during.stop());
  t.true((await before.failure) instanceof TimeoutError);
});

(process.platform === 'win32' ? test.skip : test)('a stop leaves no zombie', async (t) => {
  const { log, stop } = abortable([1], startChild);
  const pid = await log.fetchAsync();
  await stop();
  t.false(processExists(pid));
});

test('a shutdown stops a pipeline cooperatively, and terminates it after its grace', async (t) => {
  const [waiting, spinning] = [abortable(['blocks'], waitOrFail), abortable([1], spin, { grace: 20 })];
  for (const { log } of [waiting, spinning]) await log.fetchAsync();
  await shutdown({ timeout: Infinity });
  t.deepEqual(waiting.log.fetchAll(), ['finally', 'second', 'first']);
  for (const { failure } of [waiting, spinning]) t.true((await failure) instanceof ThreadDiedError);
});

test('workers stop cooperatively when the thread that runs their pipeline dies', async (t) => {
  const log = new RTEventBuffer();
  const caller = start(runWaitingPipeline, log);
  log.fetch();
  await caller.terminate();
  t.deepEqual([log.fetch(), log.fetch(), log.fetch()], ['finally', 'second', 'first']);
});

test('a bad grace is refused at the call', (t) => {
  t.throws(() => pipeline([], { grace: -1 }), { instanceOf: RangeError, message: /grace must be 0 or more/ });
  t.throws(() => pipeline([], { grace: '1s' }), { instanceOf: TypeError, message: /grace must be a number/ });
});
