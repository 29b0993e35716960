// npm run seed-faults -- [NAME…]
// Shows that the explorer can fail: builds a copy of the package with one fault at a time, and explores the copy.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { faults } from './faults.js';
import { applyFault, findMarkers } from './markers.js';

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(faults);
if (!names.every((name) => Object.hasOwn(faults, name))) {
  console.error(`The faults are: ${Object.keys(faults).join('; ')}.`);
  process.exit(2);
}

const root = fileURLToPath(new URL('../../..', import.meta.url));
const cwd = mkdtempSync(join(tmpdir(), 'escapement-faults-'));
process.on('exit', () => rmSync(cwd, { recursive: true }));
process.on('SIGINT', () => process.exit(130));
for (const part of readdirSync(root)) {
  if (part.startsWith('.') || ['node_modules', 'dist', 'build'].includes(part)) continue;
  cpSync(join(root, part), join(cwd, part), { recursive: true });
}
symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'), 'junction');

const markers = findMarkers(cwd);
let caught = 0;
for (const name of names) {
  const { scenario } = faults[name];
  const { path, original, faulty } = applyFault(faults[name], markers);
  writeFileSync(path, faulty);
  execFileSync(process.execPath, ['scripts/build.js', '--code-only'], { cwd, stdio: 'inherit' });
  writeFileSync(path, original);

  const { stdout, stderr, status } = spawnSync(
    process.execPath,
    ['test/testing/explore/deep.js', '--samples=100000', scenario],
    {
      cwd,
      encoding: 'utf8',
    },
  );
  const [, headline, schedule] = /FAILED\. (.*)[^]*That was schedule (\d+)/.exec(stdout) ?? [];
  if (headline?.endsWith('is not defined')) throw new Error(`"${name}" uses an unknown name: ${headline}`);
  if (headline === undefined) console.log(`MISSED ${name} (exit code ${status})\n${stderr}`);
  else console.log(`caught ${name}, at schedule ${schedule} of "${scenario}": ${headline.slice(0, 100)}`);
  caught += Number(headline !== undefined);
}
console.log(`${caught} of ${names.length} faults were caught.`);
process.exitCode = Number(caught < names.length);
