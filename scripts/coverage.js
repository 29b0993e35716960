// npm run coverage -- [AVA'S ARGUMENTS…]
// Runs the tests under V8's coverage, and reports on packages/**/*.ts: as a table, and as pages in coverage/.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Collector } from './coverage/collector.js';
import { report } from './coverage/report.js';

/**
 * Each thread writes a file of about a megabyte, and the suite starts thousands of threads. So the files are merged
 * while the tests run.
 */
const COLLECT_INTERVAL_MS = 1000;

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const folder = mkdtempSync(join(tmpdir(), 'escapement-coverage-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
process.on('SIGINT', () => process.exit(130));

const collector = new Collector(folder);
const timer = setInterval(() => collector.collect(), COLLECT_INTERVAL_MS);
const ava = spawn(process.execPath, ['node_modules/ava/entrypoints/cli.mjs', ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { ...process.env, NODE_V8_COVERAGE: folder },
});
const [code] = await once(ava, 'exit');
clearInterval(timer);
collector.collect();
await report(collector.scripts, process.env.COVERAGE_DIR ?? 'coverage');
process.exitCode = code ?? 1;
