import { RTEventBuffer } from 'escapement';
import { explore, scenario, ScenarioError } from 'escapement/testing';
import { memory } from '../../../dist/internals.js';
import { rejection, test } from '../../support/harness.js';
import * as samples from './samples.js';

const failure = (name, options) => rejection(explore(samples[name], options));

test('a failed assertion comes with its cause, a trace, and a token that replays it', async (t) => {
  const error = await failure('counter', { args: [false] });
  t.true(error instanceof ScenarioError);
  t.like(error, { code: 'ERR_SCENARIO_FAILED', kind: 'assertion', cause: { code: 'ERR_ASSERTION' } });
  t.regex(error.message, /^The check threw: An increment was lost\.\n[^]*is preempted\n[^]*replay: 'e1-/);
  t.true(error.trace.some((line) => /^a\\n +samples\.js:\d+: \d steps?, .*Atomics\.store$/.test(line)));
  const again = await failure('counter', { args: [false], replay: error.token });
  t.deepEqual([again.token, again.trace], [error.token, error.trace]);
  t.regex((await failure('counter', { args: [true], replay: 'e1-9999r1' })).message, /does not fit/);
});

test('explore() runs each schedule within the bound once, in a runtime of its own', async (t) => {
  const deaths = () => Atomics.load(memory.control, memory.ControlWord.DEATHS);
  const before = deaths();
  t.deepEqual(await explore(samples.orders, { args: [''], preemptions: 0 }), {
    schedules: 2,
    points: 6,
    complete: true,
  });
  // Either task starts. One preemption can come before either of its notes; the other task then runs to its end.
  t.like(await explore(samples.orders, { args: ['1324'], preemptions: 1 }), { schedules: 6, complete: true });
  t.is((await failure('orders', { args: ['1324'] })).kind, 'assertion');
  t.like(await explore(samples.counter, { args: [true], maxSchedules: 50 }), {
    schedules: 50,
    complete: false,
  });
  t.is(deaths(), before);
});

test('samples are determined by their seed', async (t) => {
  const found = await Promise.all([5, 5].map((seed) => failure('lookThenTake', { samples: 1000, seed })));
  t.like(found[0], { kind: 'deadlock', message: found[1].message });
  t.regex(found[0].trace.at(-1), /fetch\(\) at samples\.js:\d+: \d+ steps, and waits$/);
});

test('a lost wake-up is distinguished from a deadlock', async (t) => {
  t.like(await failure('forgetsToNotify'), { kind: 'lost wake-up' });
});

test('a race between two threads that share a Future is found', async (t) => {
  t.like(await failure('lookThenResolve'), { cause: { message: 'It was settled meanwhile.' } });
});

test('a timeout can fire at any point, and takes no real time', async (t) => {
  for (const async of [false, true]) {
    const { trace, cause } = await failure('assumesNoTimeout', { args: [async], preemptions: 1 });
    t.true(trace.includes('consumer  finds that its time is up'));
    t.is(cause.name, async ? 'TimeoutError' : 'TypeError');
  }
  t.like(await explore(samples.assumesNoTimeout, { args: [true], faults: [], preemptions: 1 }), {
    complete: true,
  });
});

test('an interrupt runs finally, and a death does not', async (t) => {
  const options = { victims: ['worker'], preemptions: 1 };
  t.like(await explore(samples.cleansUp, { ...options, faults: ['interrupt'] }), { complete: true });
  t.is((await failure('cleansUp', { ...options, faults: ['kill'] })).cause.message, 'killed');
});

test('spinning is fine until the other task is suspended', async (t) => {
  t.like(await explore(samples.spinLock, { preemptions: 1 }), { complete: true });
  const { kind, trace } = await failure('spinLock', { faults: ['suspend'], preemptions: 1 });
  t.true(kind === 'livelock' && trace.some((line) => line.includes('is suspended')));
});

test('a long schedule of timeouts is not reported as a lost wake-up', async (t) => {
  t.like(await explore(samples.manyTimeouts, { preemptions: 0, maxSchedules: 1 }), { schedules: 1 });
});

test('a mistake in a scenario gets a message that says what it is', async (t) => {
  const messages = {
    'starts a thread': /cannot start threads/,
    'uses a Pool': /cannot use a Pool/,
    'shares a Pool': /cannot use a Pool/,
    'has an unhandled rejection': /Task "a" threw: unseen/,
    'returns a function': /must return data/,
    'blocks in its check': /check blocked/,
    'throws in its setup': /JSON/,
    'has an async check': /cannot be async/,
    'has one task': /2 to 4 tasks/,
    'keeps state outside': /must do the same each time/,
  };
  const errors = await Promise.all(
    Object.keys(messages).map((mistake) => failure('mistaken', { args: [mistake] })),
  );
  Object.values(messages).forEach((message, i) => t.regex(errors[i].message, message));
});

test('bad arguments are refused, and an exploration can be aborted', async (t) => {
  for (const [options, message] of [
    [{ preemptions: -1 }, /preemptions/],
    [{ faults: ['crash'] }, /A fault/],
    [{ seed: 1 }, /samples/],
    [{ replay: 'e1-x' }, /token/],
    [{ bound: 1 }, /bound/],
    [{ args: [new RTEventBuffer()] }, /args must be data/],
    [{ victims: ['nobody'] }, /victims names "nobody", but the tasks are "one", "two"/],
  ])
    t.regex((await failure('lookThenTake', options)).message, message);
  await t.throwsAsync(explore({ tasks: {} }), { message: /needs a scenario/ });
  t.throws(() => scenario(import.meta.url, { tasks: {} }), { message: /setup/ });
  const stop = new AbortController();
  const endless = failure('counter', { args: [true], samples: 1e12, signal: stop.signal });
  stop.abort('enough');
  t.is(await endless, 'enough');
});

test('a task whose time ran out just before it slept is not reported as a lost wake-up', async (t) => {
  t.true((await explore(samples.bothGiveUp, { preemptions: 1 })).complete);
});

for (const name of samples.correctNames) {
  test(`no failure is found in a task that ${name}`, (t) =>
    t.notThrowsAsync(explore(samples.correct, { args: [name], maxSchedules: 50 })));
}

test('explore() finds a race between a load and a plain read, and a rejection that comes as a task returns', async (t) => {
  t.is((await failure('checkThenRead')).kind, 'assertion');
  t.is((await failure('failsAsItReturns')).cause.message, 'unseen');
});
