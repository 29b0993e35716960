import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { run, runProgram, test } from '../support/harness.js';
import { countLines, scratchFile } from '../support/tasks/ending-tasks.js';

const CLEAN = {
  main: 'timer\nsecond\nfirst',
  worker: 'timer\nsecond\nfirst',
  mainExits: 'cleaned',
  lane: 'beforeExit\ncleaned',
  boundLane: 'cleaned',
  laneOfWorker: 'cleaned',
  abandonedPipeline: 'cleaned',
  abortedByShutdown: '',
};

for (const [name, expected] of Object.entries(CLEAN)) {
  test(`${name}: the clean-ups run, and the program ends by itself`, async (t) => {
    const { code, stdout, stderr } = await runProgram('ending.js', [name]);
    t.deepEqual([code, stdout.trim(), stderr], [0, expected, '']);
  });
}

for (const name of ['failsOnMain', 'failsOnLane', 'failsUnjoined', 'failsAbandoned']) {
  test(`${name}: the clean-up's error is printed once, and the exit code is 1`, async (t) => {
    const { code, stderr } = await runProgram('ending.js', [name]);
    t.deepEqual([code, stderr.match(/RangeError: boom/g)?.length], [1, 1], stderr);
  });
}

test('an async clean-up that process.exit() cuts short is reported', async (t) => {
  const { code, stderr } = await runProgram('ending.js', ['asyncAtExit']);
  t.is(code, 1);
  t.regex(stderr, /async clean-up could not be awaited/);
});

test("a handler's writes are finished before the program exits", async (t) => {
  const file = scratchFile(t);
  t.like(await runProgram('ending.js', ['laneWrites', file]), { code: 0, stderr: '' });
  t.is(countLines(file), 200);
});

for (const name of ['threadReads', 'laneReads']) {
  test(`${name}: a worker finishes its writes, and does not wait for its read loops`, async (t) => {
    const file = scratchFile(t);
    t.like(await runProgram('ending.js', [name, file]), { code: 0, stderr: '' });
    t.is(countLines(file), 200);
  });
}

test("process.exit() does not wait for lanes in a program that has gone on after 'beforeExit'", async (t) => {
  t.like(await runProgram('ending.js', ['exitsAfterBeforeExit']), { code: 0, stdout: '', stderr: '' });
});

test('a lane and the workers of a finished and a stopped pipeline write their coverage and profiles', async (t) => {
  const folder = dirname(scratchFile(t));
  const args = ['--cpu-prof', `--cpu-prof-dir=${folder}`, 'test/e2e/programs/ending.js', 'measured'];
  const env = { ...process.env, NODE_V8_COVERAGE: folder };
  t.like(await run(process.execPath, args, { env }), { code: 0, stderr: '' });
  const files = readdirSync(folder);
  const read = (file) => JSON.parse(readFileSync(join(folder, file), 'utf8'));
  const ranTask = ({ functions }) =>
    functions.some(({ functionName, ranges }) => functionName === 'measuredTask' && ranges[0].count > 0);
  const covered = files.filter((file) => file.startsWith('coverage-') && read(file).result.some(ranTask));
  t.is(covered.length, 3);
  for (const file of covered) {
    const threadId = /-(\d+)\.json$/.exec(file)[1];
    const profile = files.find((name) => name.endsWith('.cpuprofile') && name.split('.')[4] === threadId);
    t.true(read(profile).nodes.length > 0);
  }
});
