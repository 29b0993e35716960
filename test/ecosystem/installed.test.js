import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { checkFirstSteps, Folder, install, pack, printing } from '../support/package/user-project.js';
import { root, slow, test } from '../support/harness.js';

let project;
test.before(async () => {
  project = await install(await pack());
  for (const folder of ['bundled', 'hosts']) project.copy(`test/ecosystem/${folder}`, folder);
});

test("from a tarball, the README's first program and the word count run", (t) => checkFirstSteps(t, project));

test('import and require give the same objects, with no add-on and no require of an ES module', async (t) => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const names = Object.keys(exports).flatMap((path) =>
    path.endsWith('.json') ? [] : `escapement${path.slice(1)}`,
  );
  const source = `const { deepStrictEqual } = require('node:assert');
    const { RealtimeThread, RTEventBuffer, task } = require('escapement');
    const same = task(__filename, async (buffer) => buffer instanceof (await import('escapement')).RTEventBuffer);
    if (require.main === module) (async () => {
      for (const name of ${JSON.stringify(names)}) deepStrictEqual({ ...require(name) }, { ...(await import(name)) });
      await import('./hosts/squares.mjs');
      console.log(new RealtimeThread(same, { args: [new RTEventBuffer()] }).start().join());
    })();`;
  const flags = ['--no-addons', '--no-experimental-require-module'];
  t.deepEqual(await project.node(...flags, project.write('both.cjs', source)), printing('4,9 16\ntrue\n'));
});

test('two copies of the package are one runtime', async (t) => {
  const other = JSON.stringify(pathToFileURL(join(root, 'dist/escapement.js')));
  const source = `import { Lock } from 'escapement'; console.log(Lock === (await import(${other})).Lock);`;
  t.deepEqual(await project.node(project.write('copies.mjs', source)), printing('true\n'));
});

slow(test)("a command installed elsewhere runs the project's own copy", async (t) => {
  const folder = new Folder();
  folder.write('node_modules/escapement/package.json', '{ "bin": { "escapement": "own.js" } }');
  folder.write('node_modules/escapement/own.js', 'console.log("own", process.argv[2]);');
  t.deepEqual(
    await folder.node(project.at('node_modules/.bin/escapement'), '--version'),
    printing('own --version\n'),
  );
});

/** Bundles a program into one minified file, and runs that in a folder with nothing else. */
async function runBundled(entry, format, options = {}) {
  const folder = new Folder();
  const outfile = folder.at(format === 'esm' ? 'app.mjs' : 'app.cjs');
  const settings = { bundle: true, minify: true, platform: 'node', logLevel: 'error' };
  await build({ entryPoints: [project.at(entry)], outfile, format, ...settings, ...options });
  return folder.node(outfile);
}

const BUNDLED = printing('4,9 1.5 true RTEventBuffer true\n');

slow(test)('a minified ES bundle runs alone', async (t) => {
  t.deepEqual(await runBundled('bundled/app.js', 'esm'), BUNDLED);
});

slow(test)('a minified CommonJS bundle runs alone, whatever helpers esbuild adds', async (t) => {
  t.deepEqual(await runBundled('bundled/app.js', 'cjs', { keepNames: true, target: 'es2017' }), BUNDLED);
});

slow(test)('a bundle that cannot work says what to change', async (t) => {
  const start = (what) => `import { isMainThread } from 'node:worker_threads';
    import { RealtimeThread, task } from 'escapement';
    import { square } from './tasks.js';
    ${what}.start().join();`;
  const fixedUrl = (file) => ({
    define: { 'import.meta.url': JSON.stringify(pathToFileURL(project.at(file))) },
  });
  const guarded = 'if (isMainThread) new RealtimeThread(square)';
  const cases = [
    ['new RealtimeThread(square)', {}, /A bundle is one module, so it always needs the guard/],
    [
      "if (isMainThread) new RealtimeThread(task.from(new URL('tasks.js', import.meta.url)))",
      {},
      /does not follow task\.from/,
    ],
    [guarded, fixedUrl('hosts/work.mjs'), /own copy of that module.*leave import\.meta\.url alone/],
    [guarded, fixedUrl('gone.js'), /no such file.*leave import\.meta\.url alone/],
  ];
  for (const [what, options, message] of cases) {
    const { code, stderr } = await runBundled(
      project.write('bundled/broken.js', start(what)),
      'esm',
      options,
    );
    t.is(code, 1);
    t.regex(
      stderr
        .split('\n')
        .filter((line) => line.length < 1000)
        .join('\n'),
      message,
    );
  }
});

test('a task in a file of node:test is explained, and its threads do not run the tests', async (t) => {
  const source = `import test from 'node:test';
    import { RealtimeThread, task } from 'escapement';
    const one = task(import.meta.url, () => 1);
    test('one', () => void new RealtimeThread(one).start().join());`;
  const { code, stdout } = await project.node(project.write('hosts/tests.mjs', source));
  t.is(code, 1);
  t.regex(stdout, /loads the test runner\. Move its tasks/);
});

slow(test)("under --watch, it runs again when a task's module changes", async (t) => {
  const child = spawn(process.execPath, ['--watch', 'hosts/squares.mjs'], {
    cwd: project.path,
    env: project.env,
  });
  t.teardown(() => child.kill());
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const endings = () => output.match(/(Completed|Failed) running/g) ?? [];
  for (const runs of [1, 2]) {
    while (endings().length < runs) await once(child.stdout, 'data');
    if (runs === 1) appendFileSync(project.at('hosts/work.mjs'), '\n');
  }
  t.deepEqual(
    [endings()[0], endings()[1], output.match(/4,9 16/g).length],
    ['Completed running', 'Completed running', 2],
    output,
  );
});

slow(test)('a preload can start threads, and is run in each thread that has a task', async (t) => {
  const preload = `import { isMainThread } from 'node:worker_threads';
    import { RealtimeThread } from 'escapement';
    import { flags } from './work.mjs';
    if (isMainThread) console.log(JSON.stringify(new RealtimeThread(flags).start().join()));`;
  project.write('hosts/preload.mjs', preload);
  project.write('hosts/first.cjs', 'globalThis.preloaded = [1];');
  project.write('hosts/second.cjs', 'globalThis.preloaded.push(2);');
  const flags = [
    '--max-old-space-size=500',
    '--title',
    'x',
    '-r',
    './hosts/second.cjs',
    '--import',
    './hosts/preload.mjs',
  ];
  const env = { ...project.env, NODE_OPTIONS: '--require ./hosts/first.cjs' };
  t.deepEqual(
    await project.run(process.execPath, [...flags, 'hosts/squares.mjs', 'arg'], { env }),
    printing('[[1,2],["arg"]]\n4,9 16\n'),
  );
});

slow(test)('a preload that fails only in workers is reported to a blocked main thread', async (t) => {
  project.write('hosts/chdir.cjs', "process.chdir('.');");
  const source =
    "import { RealtimeThread } from 'escapement'; import { square } from './work.mjs'; new RealtimeThread(square).start().join();";
  project.write('hosts/joins.mjs', source);
  for (const [flags, NODE_OPTIONS] of [
    [['--import', './hosts/chdir.cjs'], ''],
    [[], '-r ./hosts/chdir.cjs'],
  ]) {
    const env = { ...project.env, NODE_OPTIONS };
    const { code, stderr } = await project.run(process.execPath, [...flags, 'hosts/joins.mjs'], { env });
    t.is(code, 1);
    t.regex(stderr, /ThreadDiedError.*process\.chdir\(\) is not supported in workers/s);
  }
});

/** Runs Node in a mount namespace of its own, after a shell command. Without /proc, the linker must be told where Node is. */
const runInNamespace = (setUp, ...args) =>
  project.run('unshare', ['-rm', 'sh', '-c', `${setUp} && exec "$@"`, 'sh', process.execPath, ...args], {
    env: { ...project.env, LD_ORIGIN_PATH: dirname(process.execPath) },
  });
const canUnshare = spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'none', '/proc']).status === 0;

(canUnshare ? test : test.skip)('with no /proc (needs `unshare`)', async (t) => {
  t.deepEqual(await runInNamespace('mount -t tmpfs none /proc', 'hosts/squares.mjs'), printing('4,9 16\n'));
});

(canUnshare && availableParallelism() > 1 ? test : test.skip)(
  'the default number of workers follows affinity and a quota (needs `unshare` and two cores)',
  async (t) => {
    const source = `import { pipeline } from 'escapement'; import { square } from './work.mjs';
      console.log(pipeline([]).map(square).stats().stages[0].workers);`;
    const program = project.write('hosts/cores.mjs', source);
    const [, core] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
    t.deepEqual(await project.run('taskset', ['-c', core, process.execPath, program]), printing('1\n'));
    const quota = (text) =>
      `mount -t tmpfs none /proc && mount -t tmpfs none /sys/fs/cgroup && echo ${text} >/sys/fs/cgroup/cpu.max`;
    t.deepEqual(await runInNamespace(quota('150000 100000'), program), printing('1\n'));
    t.deepEqual(await runInNamespace(quota('200000 100000'), program), printing('2\n'));
  },
);
