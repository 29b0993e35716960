// Another version of Node, from npm.
import { execSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/**
 * Runs the version that this script's first argument names, from the repository's root, and takes its exit code.
 * @param {string} usage
 * @param {(rest: string[]) => string[]} argumentsFor Gets this script's other arguments.
 */
export function runOtherNode(usage, argumentsFor) {
  process.chdir(fileURLToPath(new URL('..', import.meta.url)));

  const [version = '', ...rest] = process.argv.slice(2);
  if (!/^\d+(\.\d+){0,2}$/.test(version) || process.platform !== 'linux') {
    console.error(`Usage, on Linux: ${usage}`);
    process.exit(2);
  }

  const [folder, name] = [`node_modules/.cache/node-${version}`, `node-linux-${process.arch}`];
  const node = resolve(folder, 'node_modules', name, 'bin/node');
  if (!existsSync(node))
    execSync(`npm install --no-audit --no-fund --prefix ${folder} ${name}@${version}`, { stdio: 'inherit' });

  const env = { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}` };
  spawnSync(node, ['--version'], { stdio: 'inherit' });
  process.exitCode = spawnSync(node, argumentsFor(rest), { env, stdio: 'inherit' }).status ?? 1;
}
