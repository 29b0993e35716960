import { capabilities } from 'escapement';
import { isDeep, run, runProgram, runUnprivileged, test } from '../support/harness.js';

const program = (args, flags) => runProgram('handlers.js', args.split(' '), flags);
const preload = (name) => ['--require', `./test/e2e/fixtures/${name}.cjs`];

const CLEAN = {
  nothingStarts: 'local 0 14',
  fired: 'ran',
  timer: 'ran',
  stoppedByHandler: 'true',
  unrefTimer: '',
  unrefHandler: '',
  refAgain: 'ran',
  manualTimer: 'ran',
  timerFromThread: 'timer',
  threadsFromHandler: 'thread\nthread\nthread',
  heldByManualGroup: '',
  abandonedSleep: 'second job',
  leftOnThreadPool: 'left behind',
  mainNeverYields: 'while blocked\nwhile busy true',
  hangingModule: 'others go on',
  awaitingModule: 'loading\ntimer\ntimer',
  boundModule: 'loaded',
  blockedBand: 'others go on',
  'badModule exits-at-load': "Loading the handler's module ended its lane.\nothers go on",
  workerAlone: 'in a worker',
  'workerLedFirst exit': '1 2',
  'workerLedFirst terminate': '1 2',
  workerFinishesItsJob: 'finished',
  timerOutlivesWorker: 'tick true',
};

for (const [name, expected] of Object.entries(CLEAN)) {
  test(`${name}: the program does its work, and ends by itself`, async (t) => {
    const { code, stdout, stderr } = await program(name);
    t.deepEqual([code, stdout.trim(), stderr], [0, expected, '']);
  });
}

test('shutdown() stops timers, interrupts handlers and runs what was released, and all can be used again', async (t) => {
  const { code, stdout, stderr } = await program('shutdownAndAgain');
  const refusal = 'Threads, timers and handlers cannot be started until shutdown() has finished.';
  t.deepEqual(
    [code, stdout.trim().split('\n').sort(), stderr],
    [0, ['RTInterrupted', refusal, 'false', 'ran', 'ran'], ''],
  );
});

const FAILURES = [
  ['throw AsyncEventHandler', /threw:\nRangeError: boom\n +at .*handlers\.js/],
  ['reject BoundAsyncEventHandler', /threw:\nRangeError: boom/],
  ['exit AsyncEventHandler', /ended with its lane:\n.*exited with code 7/],
  ['exit BoundAsyncEventHandler', /ended with its lane:\n.*exited with code 7/],
  ['exhaustHeap AsyncEventHandler', /ended with its lane:\n.*ran out of memory/],
];

for (const [how, report] of FAILURES) {
  test(`a handler that fails (${how}) is reported, and it and the others go on`, async (t) => {
    const { code, stdout, stderr } = await program(`failures ${how}`);
    t.deepEqual([code, stdout], [0, 'again 1\nothers go on\n']);
    t.regex(stderr, report);
    t.is(stderr.match(/^Handler "sub\\"ject" /gm).length, 1);
  });
}

test("a lane's death is reported even if nothing else is left to do", async (t) => {
  t.regex((await program('lastRunExits')).stderr, /ended with its lane/);
});

test('a handler that fails again and again is reported less and less often', async (t) => {
  const { stderr } = await program('failsOften');
  t.is(stderr.match(/^Handler /gm).length, 11);
  t.regex(stderr, /failure 100; the next to be printed is 1000/);
});

test('a module that ends its lanes soon after loading is named and given up', async (t) => {
  const { stdout, stderr } = await program('badModule exits-after-load');
  t.is(stdout, 'others go on\n');
  t.regex(stderr, /Lanes keep dying.*exits-after-load\.js/);
});

for (const Kind of ['AsyncEventHandler', 'BoundAsyncEventHandler']) {
  test(`${Kind}: a lane that cannot start is given up, and the fire is kept`, async (t) => {
    const { code, stdout, stderr } = await program(`lanesCannotStart ${Kind}`, preload('break-lanes'));
    t.is(code, 1);
    t.regex(stdout, /has no worker to run it.* 1\n$/);
    t.is(stderr.match(/cannot be started.*:\n[^]*?no lanes here/g).length, 1);
  });
}

test('the death of the scheduler worker is reported, and another takes over', async (t) => {
  const { code, stdout, stderr } = await program('schedulerDies 1', preload('crash-scheduler'));
  t.deepEqual([code, stdout], [1, 'timers go on\n']);
  t.regex(stderr, /^Escapement's scheduler worker died.*Another is being started:\nError: crash/);
});

test('a scheduler worker that keeps dying is given up, and then calls throw', async (t) => {
  const { code, stdout, stderr } = await program('schedulerDies 3', preload('crash-scheduler'));
  t.deepEqual([code, stderr.match(/worker died/g).length], [1, 3]);
  t.regex(stdout, /scheduler worker has died/);
});

test('a fire whose task has been lost is reported, and does not hang', async (t) => {
  t.regex((await program('workerFiresAfterShutdown')).stderr, /task was lost/);
});

test('a one-file program with no guard is told so', async (t) => {
  t.regex((await runProgram('unguarded-timer.js')).stderr, /if \(isMainThread\)/);
});

const PRIORITIES = 'test/e2e/programs/priorities.js';
const linux = capabilities().osPriority === 'nice' ? test : test.skip;
const niceOf = (text) => Number(/^nice (-?\d+)$/.exec(text)[1]);

linux('for an ordinary user, priorities are nice values, which can only be lowered', async (t) => {
  const result = JSON.parse((await runUnprivileged([PRIORITIES], [PRIORITIES, 'auto'])).stdout);
  const { main, top, normalAlone, normalBesideTop, lowered, low, raised, lanes, bound, stage } = result;
  t.deepEqual([top, normalAlone, lanes], [main, main, [low, main]]);
  const falling = [main, normalBesideTop, lowered, bound, stage, low].map(niceOf);
  t.true(falling.every((nice, i) => i === 0 || nice > falling[i - 1] || niceOf(main) > 0));
  t.deepEqual([low, result.raisedTo, raised !== low], ['nice 19', 30, result.capabilities.raisePriority]);
  t.like(result.capabilities, { osPriority: 'nice', cpuTime: true, costEnforcement: true });

  const fifo = JSON.parse((await runUnprivileged([PRIORITIES], [PRIORITIES, 'fifo'])).stdout);
  t.is(fifo.refused, result.capabilities.fifo ? undefined : 'ERR_ILLEGAL_STATE');
});

linux("with 'off', no thread's OS priority changes", async (t) => {
  const { capabilities, raisedTo, ...priorities } = JSON.parse(
    (await run(process.execPath, [PRIORITIES, 'off'])).stdout,
  );
  t.is(new Set(Object.values(priorities).flat()).size, 1);
  t.deepEqual([capabilities.osPriority, capabilities.raisePriority, raisedTo], ['none', false, 30]);
});

(capabilities().fifo ? test : test.skip)(
  "with 'fifo', priorities above the normal one are real-time",
  async (t) => {
    const result = JSON.parse((await run(process.execPath, [PRIORITIES, 'fifo'])).stdout);
    t.like(result, { top: 'fifo 40', raised: 'fifo 30', low: 'nice 19', lanes: ['nice 19', 'fifo 40'] });
    t.true(niceOf(result.lowered) > niceOf(result.main) && result.normalBesideTop === result.main);
    t.is(result.capabilities.osPriority, 'fifo');
  },
);

async function tables(t, ...args) {
  const { stdout, stderr } = await runProgram('tables.js', args, ['--expose-gc', '--max-semi-space-size=4']);
  t.is(stderr, '');
  t.log(stdout.trim());
  return JSON.parse(stdout);
}

test('creating and destroying many timers leaves memory flat', async (t) => {
  const { rss, heap, records } = await tables(t, 'manyTimers', isDeep ? '1e6' : '2e5');
  t.true(rss < 32 && heap < 1.5 && records < 10);
});

test('events, handlers and parameters that are dropped are freed without a call to destroy()', async (t) => {
  t.true((await tables(t, 'dropped')).every((records) => records < 5000)); // Each table has had 10,000 or more.
});

test('timers that ended threads left behind are freed', async (t) => {
  t.true((await tables(t, 'leftByThreads'))[0] < 15_000); // They made 30,000.
});

(isDeep ? test : test.skip)(
  'deep run: a full table names its limit, and has room again after a destroy()',
  async (t) => {
    const { message, ...rest } = await tables(t, 'full');
    t.deepEqual(rest, { name: 'RangeError', code: 'ERR_TABLE_FULL', made: 2 ** 20 - 1, again: false });
    t.regex(message, /1,048,575 timers/);
  },
);

test('the control loop cuts the heater when it is late', async (t) => {
  const { code, stdout } = await run(process.execPath, ['build/examples/control-loop/main.js']);
  t.is(code, 0);
  for (const line of [/heater off/, /Step 60 missed/, /Misses: [1-9]/]) t.regex(stdout, line);
});

test('the rate-monotonic example admits what fits, and runs the shortest period first', async (t) => {
  const { stdout } = await run(process.execPath, ['build/examples/own-policy/main.js']);
  const runs = [
    '10 ms: sensor',
    '20 ms: sensor',
    '20 ms: display',
    '30 ms: sensor',
    '40 ms: sensor',
    '40 ms: display',
    '40 ms: logger',
  ];
  t.deepEqual(stdout.trim().split('\n'), ['There is no room for video.', ...runs]);
});
