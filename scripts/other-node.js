// Another version of Node: conda-forge's build, installed with micromamba.
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(message);
  process.exit(2);
}

/**
 * Installs that version of Node if necessary, and returns its bin folder.
 * @param {string} version
 */
function install(version) {
  const prefix = resolve(`node_modules/.cache/node-${version}`);
  // This file is written last, so that an interrupted install is repeated.
  const done = join(prefix, 'installed');
  if (!existsSync(done)) {
    rmSync(prefix, { recursive: true, force: true });
    const { error, status } = spawnSync(
      'micromamba',
      ['create', '-qy', '-p', prefix, '--override-channels', '-c', 'conda-forge', `nodejs=${version}`],
      { stdio: 'inherit' },
    );
    if (error) fail(`Node ${version} comes from conda-forge. Install micromamba to get it: ${error.message}`);
    if (status !== 0) fail(`micromamba could not install Node ${version} from conda-forge.`);
    writeFileSync(done, '');
  }
  return join(prefix, 'bin');
}

/**
 * Runs the version of Node that this script's first argument names, from the repository's root, and exits with its
 * code.
 * @param {string} usage
 * @param {(rest: string[]) => string[]} argumentsFor Turns this script's other arguments into Node's.
 */
export function runOtherNode(usage, argumentsFor) {
  process.chdir(fileURLToPath(new URL('..', import.meta.url)));

  const [version = '', ...rest] = process.argv.slice(2);
  if (!/^\d+(\.\d+){0,2}$/.test(version) || process.platform !== 'linux') fail(`Usage, on Linux: ${usage}`);

  const programs = install(version);
  const node = join(programs, 'node');
  const env = { ...process.env, PATH: `${programs}${delimiter}${process.env.PATH}` };
  spawnSync(node, ['--version'], { stdio: 'inherit' });
  process.exitCode = spawnSync(node, argumentsFor(rest), { env, stdio: 'inherit' }).status ?? 1;
}
