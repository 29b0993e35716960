import { readFileSync } from 'node:fs';
import { RealtimeThread, task } from 'escapement';
import { Folder } from '../support/package/user-project.js';
import { root, run, slow, test } from '../support/harness.js';

test('a breakpoint in a TypeScript file is hit, on the main thread and on a worker', async (t) => {
  const statement = 'register(handle, address);';
  const { stdout, stderr } = await run(process.execPath, ['test/loader/debuggee.js', statement]);
  t.is(stderr, '');
  t.deepEqual(JSON.parse(stdout), [[['task.ts', statement]], [['task.ts', statement]]]);
});

slow(test)('coverage is reported on the TypeScript files, and includes what only workers ran', async (t) => {
  const folder = new Folder();
  const args = ['scripts/coverage.js', 'test/loader/debugging.test.js', '--match=a worker for*'];
  const env = { ...folder.env, COVERAGE_DIR: folder.path };
  const { code, stdout, stderr } = await run(process.execPath, args, { cwd: root, env });
  t.is(code, 0, stdout + stderr);
  t.regex(stdout, /^All files +\| +\d/m);

  const files = Object.values(JSON.parse(readFileSync(folder.at('coverage-final.json'), 'utf8')));
  t.deepEqual(
    files.filter(({ path }) => !/packages.*\.ts$/.test(path)),
    [],
  );
  /** How often the function that is declared with this name ran. */
  const callsOf = (name) =>
    files.flatMap(({ path, fnMap, f }) => {
      const lines = readFileSync(path, 'utf8').split('\n');
      const ids = Object.keys(fnMap).filter((id) =>
        lines[fnMap[id].decl.start.line - 1].includes(`function ${name}(`),
      );
      return ids.map((id) => f[id]);
    });
  t.deepEqual(['runThread', 'runSupervisor', 'serveLane'].map(callsOf), [[1], [1], [0]]);
});

test('a worker for the coverage test to measure', (t) => {
  t.is(new RealtimeThread(task.from('node:path', 'basename'), { args: ['a/b'] }).start().join(), 'b');
});
