import { appendFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { install, pack, printing } from '../support/package/user-project.js';
import { root, slow, test } from '../support/harness.js';

const REPORT = printing('3,4 true 40 tasks.ts:20\n');
const [CLI, TSX] = ['node_modules/.bin/escapement', 'node_modules/.bin/tsx'];

let project;
test.before(async () => {
  project = await install(await pack());
  for (const runner of ['ava', 'vitest'])
    symlinkSync(join(root, 'node_modules', runner), project.at(`node_modules/${runner}`), 'junction');
  for (const type of ['module', 'commonjs', 'none']) {
    project.copy('test/ecosystem/typescript', type);
    project.write(`${type}/package.json`, JSON.stringify(type === 'none' ? {} : { type }));
  }
});

slow(test)('escapement run, with syntax that Node cannot strip, in a package with no type', async (t) => {
  t.deepEqual(await project.node(CLI, 'run', 'none/app.ts'), REPORT);
  symlinkSync(project.at('none/one-file.ts'), project.at('link'));
  t.deepEqual(await project.node(CLI, 'run', 'link'), printing('30\n'));
});

slow(test)(
  'escapement run in a CommonJS package, where a top-level await gets advice that works',
  async (t) => {
    const source = "import { report } from './report.ts';\nconsole.log(await report());";
    const { code, stderr } = await project.node(CLI, 'run', project.write('commonjs/awaits.ts', source));
    t.is(code, 1);
    t.regex(stderr, /Rename it to end in \.mts/);
    t.deepEqual(await project.node(CLI, 'run', project.write('commonjs/awaits.mts', source)), REPORT);
  },
);

slow(test)('tsx, as ES modules and as CommonJS', async (t) => {
  t.deepEqual(await project.node('--import=tsx', 'module/app.ts'), REPORT);
  t.deepEqual(await project.node(TSX, 'none/app.ts'), REPORT);
});

(process.features.typescript ? test : test.skip)("Node's own type stripping, with no esbuild", async (t) => {
  const env = {
    ...project.env,
    ESBUILD_BINARY_PATH: project.write('not-esbuild', ''),
    TSX_DISABLE_CACHE: '1',
  };
  t.deepEqual(await project.run(process.execPath, ['--no-warnings', 'module/app.ts'], { env }), REPORT);
});

slow(test)('AVA', async (t) => {
  const ava = {
    files: ['ava.spec.ts'],
    extensions: { ts: 'module' },
    nodeArguments: ['--import=tsx'],
    workerThreads: false,
  };
  project.write('module/package.json', JSON.stringify({ type: 'module', ava }));
  const { code, stdout, stderr } = await project.run(
    process.execPath,
    [project.at('node_modules/ava/entrypoints/cli.mjs')],
    { cwd: project.at('module') },
  );
  t.is(code, 0, stdout + stderr);
  t.regex(stdout, /2 tests passed/);
});

slow(test)('Vitest', async (t) => {
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--testTimeout=100000', 'module/vitest.spec.ts'];
  const { code, stdout, stderr } = await project.node(...args);
  t.is(code, 0, stdout + stderr);
  t.regex(stdout, /Tests +3 passed/);
});

slow(test)('compiled output with source maps, and no flags', async (t) => {
  for (const sourcemap of ['linked', 'inline']) {
    const outdir = project.at(`module/${sourcemap}`);
    const entryPoints = [project.at('module/app.ts'), project.at('module/tasks.ts')];
    await build({
      entryPoints,
      outdir,
      sourcemap,
      bundle: true,
      splitting: true,
      format: 'esm',
      packages: 'external',
    });
    t.deepEqual(await project.node(join(outdir, 'app.js')), REPORT);
  }
});

slow(test)('JavaScript can name a TypeScript module', async (t) => {
  project.write('none/double.ts', 'enum By { TWO = 2 }\nexport default (n: number) => n * By.TWO;');
  project.write('none/plain.ts', 'export default (n: number) => n + 1;');
  const source = `import { RealtimeThread, task } from 'escapement';
    const run = (name) => new RealtimeThread(task.from(new URL(name, import.meta.url)), { args: [4] }).start();
    console.log(...['double.ts', 'plain.ts'].map(run).map((thread) => thread.join()));`;
  t.deepEqual(await project.node(project.write('none/names.mjs', source)), printing('8 5\n'));
});

slow(test)('a task is not mistaken for a similar task, and a blocked thread can load a class', async (t) => {
  t.deepEqual(
    await project.node(CLI, 'run', 'module/lookalikes.ts'),
    printing('ERR_ILLEGAL_STATE\nERR_ILLEGAL_STATE\nScaled\n'),
  );
});

slow(test)('a task whose file has been edited is not mistaken for another', async (t) => {
  project.copy('test/ecosystem/typescript', 'edited');
  appendFileSync(
    project.at('edited/tasks.ts'),
    `import { readFileSync, writeFileSync } from 'node:fs';
    import { isMainThread } from 'node:worker_threads';
    import { RealtimeThread } from 'escapement';
    if (isMainThread) {
      const file = new URL(import.meta.url);
      writeFileSync(file, readFileSync(file, 'utf8').replace('n + amount', 'n - amount'));
      new RealtimeThread(addOne, { args: [1] }).start().join();
    }`,
  );
  t.regex((await project.node(CLI, 'run', 'edited/tasks.ts')).stderr, /has been edited/);
});
