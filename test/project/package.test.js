import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkFirstSteps, Folder, install, pack } from '../support/package/user-project.js';
import { isDeep, run, slow, test } from '../support/harness.js';

slow(test)('the tarball passes publint and attw, and has nothing to compile', async (t) => {
  const tarball = await pack();
  for (const [tool, ...args] of [['publint', 'run', '--strict'], ['attw']]) {
    const { code, stdout, stderr } = await run(process.execPath, [
      join('node_modules/.bin', tool),
      ...args,
      tarball,
    ]);
    t.is(code, 0, stdout + stderr);
    t.regex(stdout, /All good|No problems found/);
  }
  const { stdout } = await run('tar', ['tzf', tarball]);
  t.regex(stdout, /THIRD-PARTY-LICENSES/);
  t.notRegex(stdout, /\.node$|binding\.gyp|internals|\.cache/m);
});

slow(test)("from a git URL, the README's first program and the word count run", async (t) => {
  const repository = new Folder();
  const parts =
    'package.json package-lock.json tsconfig.json tsconfig.types.json .gitignore packages workers scripts';
  for (const part of parts.split(' ')) repository.copy(part, part);
  for (const part of ['examples', 'native-free-bench']) repository.copy(part, part);
  if (!isDeep) {
    // npm installs every development dependency to build it. These are the ones that the build uses.
    const manifest = JSON.parse(readFileSync(repository.at('package.json'), 'utf8'));
    const used = [
      ...['@jridgewell/remapping', '@jridgewell/sourcemap-codec', '@types/node', 'acorn', 'comlink'],
      ...['esbuild', 'magic-string', 'piscina', 'typescript'],
    ];
    const devDependencies = Object.fromEntries(used.map((name) => [name, manifest.devDependencies[name]]));
    repository.write('package.json', JSON.stringify({ ...manifest, devDependencies }));
  }
  await repository.must('git', 'init', '-q');
  await repository.must('git', 'add', '.');
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgsign=false'];
  await repository.must('git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '-qm', 'All');
  await checkFirstSteps(t, await install(`git+${pathToFileURL(repository.path)}`));
});
