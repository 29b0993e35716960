// Runs a program of the manual in a folder of its own, where `escapement` is the built package.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { outputMismatch } from './programs.js';
import { root, run } from '../helpers.js';

/** Writes the program's files to a new folder, which is removed when the test ends. */
export function writeProgram(t, { files }) {
  const folder = mkdtempSync(join(root, 'build', 'docs-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  for (const { name, text } of files) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** Node's arguments for a program. */
function commandFor({ files: [{ name }] }) {
  return name.endsWith('ts') ? [join(root, 'dist/cli.js'), 'run', name] : [name];
}

/**
 * Asserts that a program exits with 0, writes no errors, and prints what its page says.
 * @param {import('ava').ExecutionContext} t
 * @param {import('./programs.js').Program} program
 * @param {Record<string, string>} [env] Added to this process's, such as the address of a service.
 */
export async function checkProgram(t, program, env = {}) {
  const cwd = writeProgram(t, program);
  const options = { cwd, env: { ...process.env, FORCE_COLOR: undefined, ...env } };
  const { code, stdout, stderr } = await run(process.execPath, commandFor(program), options);
  t.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  t.is(outputMismatch(program, stdout), null, `${program.title} printed:\n${stdout}`);
}
