import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from '../support/harness.js';
import { launch, programAt, scratch, traced } from '../support/tracing/tracing.js';

const WAIT = 'blocked for an item from buffer “jobs”';
const waitsIn = (trace) => trace.traceEvents.filter(({ name }) => name === WAIT);

function checkFiles(t, run, outcome, waits = 1) {
  t.deepEqual([run.trace().otherData.outcome, waitsIn(run.trace()).length], [outcome, waits]);
  t.true(run.read('r.html').includes(WAIT));
}

test('the program has its own arguments, streams and exit code', async (t) => {
  const args = ['echo', '--trace', 'x', '--', '--help', 'two words', ''];
  const run = traced(t, 'endings.js', ...args);
  run.child.stdin.end('typed');
  const stdout = `${JSON.stringify({ argv: [programAt('endings.js'), ...args], execArgv: [], input: 'typed' })}\n`;
  t.deepEqual(await run.ended, { code: 7, stdout, stderr: 'to stderr\n' });
  checkFiles(t, run, 'exit code 7');
});

test('a CommonJS program that does not use the package is the main module, traced or not', async (t) => {
  const folder = scratch(t);
  writeFileSync(join(folder, 'app.js'), 'process.exitCode = require.main === module ? 5 : 6;');
  const runs = [launch(t, ['app'], folder), launch(t, ['--trace', 't.json', '--', 'app.js'], folder)];
  for (const { ended } of runs) t.deepEqual(await ended, { code: 5, stdout: '', stderr: '' });
  t.true(runs[1].trace().traceEvents.some(({ args }) => args?.name === 'main'));
});

test('the files are written when it throws or exits', async (t) => {
  const [throws, exits] = ['throws', 'exits'].map((ending) => traced(t, 'endings.js', ending));
  t.regex((await throws.ended).stderr, /Error: Thrown on purpose/);
  t.deepEqual([(await throws.ended).code, (await exits.ended).code], [1, 3]);
  checkFiles(t, throws, 'exit code 1');
  checkFiles(t, exits, 'exit code 3');
});

for (const [how, signal, sign] of [
  ['Ctrl-C', 'SIGINT', -1],
  ['a signal to the command alone', 'SIGTERM', 1],
]) {
  test(`${how} stops a program whose main thread is blocked, and the files say where`, async (t) => {
    const run = traced(t, 'endings.js', 'hangs');
    await run.says('hung');
    process.kill(sign * run.child.pid, signal);
    t.deepEqual(await run.ended, { code: signal, stdout: 'hung\n', stderr: '' });
    checkFiles(t, run, `stopped by ${signal}`, 2);
    t.regex(
      run.trace().otherData.dump,
      /^"main" #0: blocked\n +waits for an item from buffer "jobs": [^\n]+$/,
    );
  });
}

test('a program with a listener gets each signal once, whether it was sent to the command or to the group', async (t) => {
  const run = traced(t, 'endings.js', 'counts');
  await run.says('listening');
  process.kill(run.child.pid, 'SIGINT');
  await run.says('SIGINT 1');
  process.kill(-run.child.pid, 'SIGINT');
  await run.says('SIGINT 2');
  process.kill(run.child.pid, 'SIGTERM');
  t.is((await run.ended).code, 2);
});

test('Ctrl-C ends a program that is too stuck to run its listener', async (t) => {
  const runs = [traced(t, 'endings.js', 'deaf'), launch(t, [programAt('endings.js'), 'deaf'])];
  for (const run of runs) await run.says('hung');
  process.kill(-runs[0].child.pid, 'SIGINT');
  process.kill(runs[1].child.pid, 'SIGINT');
  for (const run of runs) {
    const { code, stderr } = await run.ended;
    t.is(code, 'SIGINT');
    t.regex(stderr, /main thread is blocked/);
  }
  checkFiles(t, runs[0], 'stopped by SIGINT', 2);
});

test('a program that handles Ctrl-C and then hangs has its files written while it runs, and dies with the command', async (t) => {
  const run = traced(t, 'endings.js', 'lingers');
  await run.says('listening');
  const watcher = watch(run.folder);
  process.kill(-run.child.pid, 'SIGINT');
  while (!existsSync(join(run.folder, 'r.html')) || !run.read('r.html').endsWith('</html>\n'))
    await once(watcher, 'change');
  watcher.close();
  checkFiles(t, run, 'still running after SIGINT', 2);
  run.child.kill('SIGKILL');
  await run.ended; // Resolves only when the program has closed its streams too.
});

test('dropped data is reported in both files and on stderr', async (t) => {
  const run = traced(t, 'endings.js', 'floods');
  const { code, stderr } = await run.ended;
  const { otherData, traceEvents } = run.trace();
  t.deepEqual(
    [code, stderr],
    [0, otherData.dropped.map((sentence) => `escapement run: ${sentence}\n`).join('')],
  );
  t.regex(stderr, /Dropped [\d,]+ records that came faster.*\n.*Dropped the depth of 109 buffers/);
  t.true(otherData.dropped.every((sentence) => run.read('r.html').includes(sentence)));
  t.true(traceEvents.some(({ ph, name }) => ph === 'C' && name === 'late'));
});

test('a pipeline whose loop was left early is no longer sampled, and names are well formed', async (t) => {
  const run = traced(t, 'endings.js', 'leaves');
  t.deepEqual(await run.ended, { code: 0, stdout: '2 watched\n', stderr: '' });
  t.true(run.trace().traceEvents.some(({ name }) => name === 'cut\ufffd\ufffd'));
});

test('bad arguments are refused before the program runs, and no file is touched', async (t) => {
  const folder = scratch(t);
  writeFileSync(join(folder, 'app.js'), 'console.log("ran");');
  writeFileSync(join(folder, 'old.json'), 'old');
  mkdirSync(join(folder, 'folder'));
  const cases = [
    ['--trace old.json --report missing/r.html app.js', /--report cannot write ".*r.html" \(ENOENT/],
    ['--report new.html --trace folder app.js', /--trace cannot write ".*folder" \(EISDIR/],
    ['--trace same --report ./same app.js', /need a file each/],
    ['--trace app.js app.js', /would overwrite the program/],
    ['--trace app.js old.json', /would overwrite ".*app.js"/],
    ['--trace old.json missing.js', /There is no program "missing.js"/],
    ['--trace old.json', /Name a program/],
    ['--trace --report r.html app.js', /--trace needs the name of a file/],
    ['--trace a --trace=b app.js', /given twice/],
    ['--tarce a app.js', /There is no option "--tarce"/],
  ];
  for (const [args, message] of cases) {
    const { code, stdout, stderr } = await launch(t, args.split(' '), folder).ended;
    t.deepEqual([code, stdout], [2, '']);
    t.regex(stderr, message);
  }
  t.deepEqual(
    [readdirSync(folder).sort(), readFileSync(join(folder, 'old.json'), 'utf8')],
    [['app.js', 'folder', 'old.json'], 'old'],
  );
});

test('a file that cannot be written after the run fails the command, and the other is written', async (t) => {
  const folder = scratch(t);
  mkdirSync(join(folder, 'out'));
  writeFileSync(join(folder, 'app.js'), 'require("fs").rmdirSync("out");');
  const run = launch(t, ['--report', 'out/r.html', '--trace', 't.json', 'app.js'], folder);
  const { code, stderr } = await run.ended;
  t.deepEqual([code, run.trace().otherData.outcome], [1, 'exit code 0']);
  t.regex(stderr, /Cannot write ".*r.html": ENOENT/);
});
