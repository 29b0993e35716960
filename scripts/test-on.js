// npm run test:on -- VERSION [AVA's arguments]
// Runs the tests on another version of Node, which it gets from npm. With no arguments for AVA it leaves out test/project,
// which checks the repository and not what Node does.
import { execSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const [version = '', ...args] = process.argv.slice(2);
if (!/^\d+(\.\d+){0,2}$/.test(version) || process.platform !== 'linux') {
  console.error('Usage, on Linux: npm run test:on -- 24 [FILE…]');
  process.exit(2);
}

const [folder, name] = [`node_modules/.cache/node-${version}`, `node-linux-${process.arch}`];
const node = resolve(folder, 'node_modules', name, 'bin/node');
if (!existsSync(node))
  execSync(`npm install --no-audit --no-fund --prefix ${folder} ${name}@${version}`, { stdio: 'inherit' });

const files = args.length > 0 ? args : ['test/!(project)/*.test.js'];
const env = { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}` };
spawnSync(node, ['--version'], { stdio: 'inherit' });
process.exitCode =
  spawnSync(node, ['node_modules/.bin/ava', ...files], { env, stdio: 'inherit' }).status ?? 1;
