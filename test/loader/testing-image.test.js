import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { Folder, printing } from '../support/package/user-project.js';
import { root, test } from '../support/harness.js';

const read = (name) => readFileSync(join(root, 'dist', name), 'utf8');

function installedCopy() {
  const folder = new Folder();
  for (const part of ['package.json', 'dist']) folder.copy(part, `node_modules/escapement/${part}`);
  return folder;
}

test("the explorer and the stress tests are in the testing image, and not in the runtime's image or the command", (t) => {
  const names = ['escapement-runtime.cjs', 'cli.js', 'escapement-testing.cjs'];
  for (const folder of ['explore', 'stress']) {
    const hasSource = (name) =>
      JSON.parse(read(`${name}.map`)).sources.some((path) => path.includes(`/testing/${folder}/`));
    t.deepEqual(names.filter(hasSource), ['escapement-testing.cjs'], folder);
  }
  for (const text of ['ERR_SCENARIO_FAILED', 'killInterval'])
    t.deepEqual(
      names.filter((name) => read(name).includes(text)),
      ['escapement-testing.cjs'],
      text,
    );
});

test('only the stress command and escapement/testing load the testing image', async (t) => {
  const folder = installedCopy();
  folder.write('node_modules/escapement/dist/escapement-testing.cjs', 'throw new Error("Loaded.");');
  const source = `import { RealtimeThread, task } from 'escapement';
    for (const entry of ['analysis', 'interop', 'nats']) await import('escapement/' + entry);
    console.log(new RealtimeThread(task.from('node:path', 'basename'), { args: ['a/b'] }).start().join());`;
  const cli = 'node_modules/escapement/dist/cli.js';
  t.deepEqual(await folder.node(cli, 'run', folder.write('app.mjs', source)), printing('b\n'));
  for (const args of [
    [cli, 'stress'],
    ['--eval', 'require("escapement/testing")'],
  ])
    t.regex((await folder.node(...args)).stderr, /Error: Loaded\./);
});

/** Explores a timeout of an hour, which only a simulated clock reaches. Then has the injector kill a thread. */
const PROGRAM = `import { ok } from 'node:assert';
  import { isMainThread } from 'node:worker_threads';
  import { RealtimeThread, RTEventBuffer, task } from 'escapement';
  import { explore, injectFaults, scenario } from 'escapement/testing';

  const race = scenario(import.meta.url, {
    setup() {
      ok(!process.hadRealAtomics);
      return new RTEventBuffer();
    },
    tasks: { producer: (buffer) => buffer.post(1), consumer: (buffer) => ok(buffer.tryFetch(3_600_000) === 1) },
  });
  const block = task(import.meta.url, () => new RTEventBuffer().fetch());

  async function main() {
    const { kind, trace } = await explore(race).catch((error) => error);
    console.log(kind, /tryFetch\\(\\) at app\\.[cm]js:\\d/.test(trace.join()));
    const victim = new RealtimeThread(block).start();
    const injector = injectFaults([victim], { faults: ['kill'], killInterval: 1 });
    await victim.joinAsync().catch(() => {});
    console.log((await injector.stop()).kill);
  }
  if (isMainThread) main();`;

const PRINTED = printing('assertion true\n1\n');

for (const [format, name] of [
  ['esm', 'app.mjs'],
  ['cjs', 'app.cjs'],
]) {
  test(`a minified ${format} bundle explores and injects faults, with no other file`, async (t) => {
    const [project, folder] = [installedCopy(), new Folder()];
    const entryPoints = [project.at(project.write('app.mjs', PROGRAM))];
    const settings = { bundle: true, minify: true, platform: 'node', logLevel: 'error' };
    await build({ entryPoints, outfile: folder.at(name), format, ...settings });
    t.deepEqual(await folder.node(name), PRINTED);
  });
}

test('the explorer replaces Atomics before the runtime loads, even if a preload imports the package', async (t) => {
  const folder = installedCopy();
  folder.write('app.mjs', PROGRAM);
  const note = "process.hadRealAtomics = String(Atomics.load).includes('[native code]');";
  for (const preload of [
    `--require=./${folder.write('preload.cjs', `require('escapement'); ${note}`)}`,
    `--import=./${folder.write('preload.mjs', `import 'escapement/testing'; ${note}`)}`,
  ])
    t.deepEqual(await folder.node(preload, '--enable-source-maps', 'app.mjs'), PRINTED, preload);
});
