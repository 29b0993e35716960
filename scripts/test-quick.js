// npm run test:quick
// Runs one test file for each layer: the file that covers the most of the layer's ordinary use. If a file takes more
// than a few seconds, only its tests of the main path are run.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { LAYERS } from './lint/layers.js';

/**
 * The NAME of test/NAME.test.js and, for a slow file, a part of the title of the tests to run.
 * @type {Record<string, [name: string, title?: string]>}
 */
const TESTS_BY_LAYER = {
  loader: ['loader/source-maps', 'stack names the TypeScript source'],
  base: ['base/time'],
  memory: ['memory/waiting'],
  os: ['os/cores'],
  modules: ['modules/task'],
  codec: ['codec/default'],
  sync: ['sync/lock'],
  buffer: ['buffer/conformance'],
  threads: ['threads/thread', 'every way of ending'],
  analysis: ['analysis/published'],
  scheduler: ['scheduler/release'],
  pool: ['pool/calls', 'a call gives its result by promise'],
  pipeline: ['pipeline/flow', 'every kind of source'],
  interop: ['interop/streams'],
  nats: ['nats/wire'],
  'diagnostics/dump': ['diagnostics/dump/dump'],
  'diagnostics/report': ['diagnostics/trace/files', 'the report draws'],
  'diagnostics/trace': ['diagnostics/trace/files', 'the trace is well formed'],
  'testing/stress': ['testing/stress/audit'],
  'testing/explore': ['testing/explore/explore', 'a failed assertion comes with'],
  cli: ['cli/run', 'the program has its own arguments'],
  escapement: ['release/api', 'has gone or narrowed'],
};

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const tests = Object.values(TESTS_BY_LAYER).map(([name, title]) => ({ file: `test/${name}.test.js`, title }));

// AVA would silently skip a missing file or title.
const problems = LAYERS.filter((layer) => !(layer in TESTS_BY_LAYER)).map(
  (layer) => `The ${layer} layer has no quick test.`,
);
for (const { file, title = '' } of tests) {
  if (!existsSync(file)) problems.push(`${file} does not exist.`);
  else if (!readFileSync(file, 'utf8').includes(title))
    problems.push(`${file} has no test with "${title}" in its title.`);
}
if (problems.length > 0) {
  console.error(`${problems.join('\n')}\nUpdate TESTS_BY_LAYER in scripts/test-quick.js.`);
  process.exit(2);
}

// --match applies to every file of a run, so the whole files need a run of their own.
const wholeFiles = tests.flatMap(({ file, title }) => (title ? [] : [file]));
const partialFiles = tests.flatMap(({ file, title }) => (title ? [file, `--match=*${title}*`] : []));
for (const args of [wholeFiles, partialFiles]) {
  const { status } = spawnSync(process.execPath, ['node_modules/ava/entrypoints/cli.mjs', ...args], {
    stdio: 'inherit',
  });
  if (status !== 0) process.exitCode = 1;
}
