// Installs and builds whatever is missing or out of date. It needs only Node, and prints only to stderr.
// With --debug it makes a debug build: see scripts/build/options.js.
import { execFileSync, execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** @type {import('node:child_process').StdioOptions} */
const stdio = ['ignore', 2, 2];

/**
 * @param {string} path
 * @returns {string[]}
 */
function filesAt(path) {
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path).flatMap((name) => filesAt(join(path, name)));
}

/**
 * Runs `step`, unless the file `stamp` shows that the step has already run on these inputs.
 * @param {string} stamp
 * @param {string[]} inputs
 * @param {() => void} step
 * @param {string[]} [flags] What else the result depends on.
 */
function refresh(stamp, inputs, step, flags = []) {
  const hash = createHash('sha256').update(flags.join());
  for (const file of inputs.flatMap(filesAt)) hash.update(file).update(readFileSync(file));
  const digest = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  step();
  writeFileSync(stamp, digest);
}

refresh('node_modules/.installed', ['package-lock.json'], () => {
  console.error('Installing dependencies…');
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { stdio });
});

const sources = ['packages', 'workers', 'examples', 'native-free-bench', 'scripts'];
const settings = ['package-lock.json', 'tsconfig.json', 'tsconfig.types.json'];
if (!existsSync('dist')) rmSync('build/.built', { force: true });
// A test runs `npm start`, which must not replace the debug build in the middle of a coverage run.
const flags = process.argv.includes('--debug') || process.env.NODE_V8_COVERAGE ? ['--debug'] : [];
const build = () => {
  console.error('Building…');
  execFileSync(process.execPath, ['scripts/build.js', ...flags], { stdio });
};
refresh('build/.built', [...sources, ...settings], build, flags);
