import { createRequire } from 'node:module';
import {
  configure,
  IllegalStateError,
  pipeline,
  RealtimeThread,
  RTEventBuffer,
  shutdown,
  task,
} from 'escapement';
import { blocked, start, test } from '../support/harness.js';
import { everywhere, fewerHere, hidden, inLoop, mainOnly, makeLate, moreHere } from './fixtures/placement.js';
import { call, identity, sleep, spinForever } from '../support/tasks/common.js';

const moduleAt = (name) => new URL(`fixtures/${name}`, import.meta.url);

test('a task stays callable, need not be exported, and has module state of its own in a thread', (t) => {
  t.deepEqual([hidden.counter(), hidden.counter(), start(hidden.counter).join()], [1, 2, 1]);
});

test('tasks from one factory are told apart', (t) => {
  t.deepEqual(
    [everywhere, ...inLoop].map((times) => start(times, 10).join()),
    [30, 40, 50],
  );
});

test('a task that is not defined when the thread loads its module is an error that says so', (t) => {
  for (const missing of [mainOnly, makeLate()]) {
    t.throws(() => start(missing, 10).join(), { instanceOf: IllegalStateError, message: /top level/ });
  }
});

test('a loop that makes different tasks in the thread is an error, and no wrong task is run', (t) => {
  for (const thread of [start(fewerHere[0], 10), start(moreHere[0], 10)])
    t.throws(() => thread.join(), { instanceOf: IllegalStateError, message: /told apart by their order/ });
});

test('task.from, and CommonJS', (t) => {
  t.is(start(task.from(moduleAt('exports.js')), 1, 2).join(), 3);
  t.is(start(task.from(moduleAt('exports.js').href, 'twice'), 2).join(), 4);
  t.is(start(createRequire(import.meta.url)('./fixtures/common.cjs').triple, 2).join(), 6);
  t.throws(() => start(task.from(moduleAt('exports.js'), 'thrice')).join(), {
    message: /exports: default, twice/,
  });
});

test('a module that fails to load is reported to a blocked join', (t) => {
  t.throws(() => start(task.from(moduleAt('missing.js'))).join(), { code: 'ERR_MODULE_NOT_FOUND' });
  t.throws(() => start(task.from(moduleAt('throws.js'))).join(), {
    instanceOf: RangeError,
    code: 'E_IMPORT',
  });
  t.throws(() => start(task.from(moduleAt('exits.js'))).join(), { code: 'ERR_THREAD_DIED' });
});

test('invalid tasks are rejected with advice', (t) => {
  t.throws(() => new RealtimeThread(() => {}), {
    instanceOf: TypeError,
    message: /plain function.*task\(import.meta.url/,
  });
  t.throws(() => task(() => {}), { instanceOf: TypeError, message: /import.meta.url/ });
  t.throws(() => task(import.meta.url, 5), { instanceOf: TypeError });
  t.throws(() => task.from('./relative.js'), { message: /new URL/ });
});

test('configure comes before first use, and sets the default number of workers', async (t) => {
  for (const bad of [{ cores: 0 }, { cores: NaN }, { maxHeapBytes: 5 }, { core: 1 }])
    t.throws(() => configure(bad), { message: new RegExp(Object.keys(bad)[0]) });
  configure({ cores: 3 });
  const job = pipeline([1]).map(identity);
  await job.toArray();
  t.is(job.stats().stages[0].workers, 3);
  t.throws(() => configure({ cores: 1 }), { instanceOf: IllegalStateError });
  await shutdown();
  t.notThrows(() => configure({ cores: 1 }));
});

test('shutdown interrupts threads, and more can be started afterwards', async (t) => {
  const threads = [await blocked(start(sleep, Infinity)), start(call, new RTEventBuffer(), 'fetch')];
  const done = shutdown({ timeout: Infinity });
  t.throws(() => start(identity, 1), { message: /shutdown/ });
  await Promise.all([done, shutdown()]);
  for (const thread of threads) t.throws(() => thread.join(0), { code: 'ERR_INTERRUPTED' });
  t.is(start(identity, 1).join(), 1);
});

test('shutdown terminates a thread that ignores the interrupt', async (t) => {
  const thread = start(spinForever);
  await shutdown({ timeout: 20 });
  t.throws(() => thread.join(0), { code: 'ERR_THREAD_DIED' });
  await t.throwsAsync(shutdown({ timeout: NaN }), { instanceOf: TypeError });
});
