// npm run test:quick [-- AVA's arguments]
// Runs one test file for each layer: the one that covers the most of its ordinary use in a few seconds.
// Sweeps, searches, installs and tests under load are left to `npm test`.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { LAYERS } from './lint/layers.js';

/**
 * Each name stands for test/NAME.test.js.
 * @type {Record<string, string>}
 */
const TEST_BY_LAYER = {
  loader: 'loader/source-maps',
  base: 'base/time',
  memory: 'memory/waiting',
  os: 'os/cores',
  modules: 'modules/task',
  codec: 'codec/default',
  sync: 'sync/lock',
  buffer: 'buffer/conformance',
  threads: 'threads/thread',
  analysis: 'analysis/published',
  scheduler: 'scheduler/timer',
  pipeline: 'pipeline/flow',
  interop: 'interop/streams',
  nats: 'nats/wire',
  'diagnostics/dump': 'diagnostics/dump/dump',
  'diagnostics/report': 'diagnostics/trace/files',
  'diagnostics/trace': 'diagnostics/trace/recording',
  'testing/stress': 'testing/stress/audit',
  'testing/explore': 'testing/explore/explore',
  cli: 'cli/run',
  escapement: 'release/api',
};

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const files = Object.values(TEST_BY_LAYER).map((name) => `test/${name}.test.js`);

// AVA would pass over a missing file without a word.
const problems = [
  ...files.filter((file) => !existsSync(file)).map((file) => `${file} does not exist.`),
  ...LAYERS.filter((layer) => !(layer in TEST_BY_LAYER)).map(
    (layer) => `The ${layer} layer has no quick test.`,
  ),
];
if (problems.length > 0) {
  console.error(`${problems.join('\n')}\nUpdate TEST_BY_LAYER in scripts/test-quick.js.`);
  process.exit(2);
}

const args = ['node_modules/ava/entrypoints/cli.mjs', ...files, ...process.argv.slice(2)];
process.exitCode = spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;
