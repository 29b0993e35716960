import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { root, run, runProgram, test } from '../support/harness.js';

const CLEAN = {
  importOnly: '1 0 0',
  unjoined: 'child',
  pipedOutput: 'piped\nended\nlogged',
  nested: 'grandchild',
  unref: '',
  refAgain: 'child',
  awaited: 'late item',
  abandonedPipeline: '7',
  stoppedOnPurpose: '',
  refusedStart:
    'ERR_NOT_CARRIABLE The arguments cannot be sent to a thread: Symbol(s) could not be cloned. Send data and runtime objects, list ports in `transfer`, and let the task import the code that it needs.',
  joinedFailure: 'undefined boom',
  readFailure: 'ERR_BUFFER_CLOSED Cannot fetch from the buffer: it was closed with an error: boom',
  lostFolder:
    'ERR_ILLEGAL_STATE Node cannot start a thread: the working directory is gone. Change to another.',
};

for (const [name, expected] of Object.entries(CLEAN)) {
  test(`${name}: the program ends by itself, when its work is done`, async (t) => {
    const { code, stdout, stderr } = await runProgram('lifetime.js', [name]);
    t.deepEqual([code, stdout.trim(), stderr], [0, expected, '']);
  });
}

for (const name of ['unnoticedFailure', 'unreadFailure', 'failureThenShutdown', 'failureInWorker']) {
  test(`${name}: the failure is printed once, and the exit code is 1`, async (t) => {
    const { code, stderr } = await runProgram('lifetime.js', [name]);
    t.is(code, 1);
    t.is(stderr.match(/^Thread ".*" failed, .*\nError: boom\n +at /gm).length, 1);
  });
}

test('a failure is printed even if the main thread then blocks for good, and Ctrl-C still works', async (t) => {
  const child = spawn(process.execPath, ['test/e2e/programs/lifetime.js', 'failureWhileBlocked'], {
    cwd: root,
  });
  t.teardown(() => child.kill('SIGKILL'));
  let stderr = '';
  child.stderr.on('data', (chunk) => (stderr += chunk));
  while (stderr.match(/^Thread /gm)?.length !== 2) await once(child.stderr, 'data');
  t.is(stderr.match(/has not been joined yet:\nError: boom/g).length, 2);
  t.is(stderr.match(/list the buffer in the thread's `closes`/g).length, 1); // The other thread already has a buffer in `closes`.
  child.kill('SIGINT');
  t.deepEqual(await once(child, 'exit'), [null, 'SIGINT']);
});

test('running out of heap is reported to a blocked join', async (t) => {
  t.regex(
    (await runProgram('lifetime.js', ['outOfHeap'])).stdout,
    /^ERR_THREAD_DIED Thread .* ran out of memory/,
  );
});

for (const kind of ['thread', 'pipeline']) {
  test(`a one-file program without its guard is told so: ${kind}`, async (t) => {
    const { code, stderr } = await runProgram('unguarded.js', [kind]);
    t.is(code, 1);
    t.regex(stderr, /unguarded\.js starts a thread while .* `if \(isMainThread\)`/);
  });
}

test('threads work from node -e, if their tasks are in a file', async (t) => {
  const source = `
    import { RealtimeThread, task } from 'escapement';
    import { identity } from './test/support/tasks/common.js';
    console.log(new RealtimeThread(identity, { args: ['fine'] }).start().join());
    new RealtimeThread(task(import.meta.url, () => {}));`;
  const { stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', source]);
  t.is(stdout, 'fine\n');
  t.regex(stderr, /TypeError: .* Put it in a file/);
});

test('console output arrives in whole lines while every thread is blocked', async (t) => {
  const { code, stdout, stderr } = await runProgram('logging.js');
  const lines = stdout.split('\n').slice(0, -1);
  t.deepEqual([code, stderr.split('\n').sort().join('')], ['SIGKILL', 'abc']);
  for (const letter of 'abc') {
    const expected = Array.from({ length: 200 }, (_, line) => letter.repeat(line % 10 === 0 ? 100_000 : 50));
    t.true(lines.filter((line) => line[0] === letter).join() === expected.join(), `the lines of ${letter}`);
  }
});

test('a program that waits for a thread that it forgot to start is told so', async (t) => {
  const warnings = ['[...items]', 'await items.fetchAsync()'].map(async (wait) => {
    const source = `import { RealtimeThread, RTEventBuffer, task } from 'escapement';
      const items = new RTEventBuffer();
      new RealtimeThread(task.from('/any.js'), { name: 'filler', closes: [items] });
      ${wait};`;
    const child = spawn(process.execPath, ['--input-type=module', '-e', source], { cwd: root });
    t.teardown(() => child.kill('SIGKILL'));
    return String(await once(child.stderr, 'data'));
  });
  for (const text of await Promise.all(warnings))
    t.regex(text, /^Thread "filler" has not been started.*start\(\)/);
});

test('a wait that has timed out is not reported as a wait for an unstarted thread', async (t) => {
  const source = `import { RealtimeThread, RTEventBuffer, task } from 'escapement';
    const items = new RTEventBuffer();
    new RealtimeThread(task.from('/any.js'), { closes: [items] });
    items.tryFetch(20);
    setTimeout(() => {}, 2001); // This fires after the check for threads that were never started.`;
  t.like(await run(process.execPath, ['--input-type=module', '-e', source]), { code: 0, stderr: '' });
});
