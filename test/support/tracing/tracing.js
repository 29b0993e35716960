import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from '../helpers.js';

export const programAt = (name) => join(root, 'test/support/tracing/programs', name);

export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), 'escapement-trace-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts `escapement run` in a folder and a process group of its own. */
export function launch(t, args, folder = scratch(t)) {
  const child = spawn(process.execPath, [join(root, 'dist/cli.js'), 'run', ...args], {
    cwd: folder,
    detached: true,
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (output[name] += chunk));
  let isOver = false;
  const ended = once(child, 'close').then(
    ([code, signal]) => ((isOver = true), { code: signal ?? code, ...output }),
  );
  t.teardown(() => isOver || process.kill(-child.pid, 'SIGKILL'));
  const read = (name) => readFileSync(join(folder, name), 'utf8');
  return {
    child,
    folder,
    ended,
    read,
    trace: () => JSON.parse(read('t.json')),
    async says(text) {
      while (!output.stdout.includes(text)) await once(child.stdout, 'data');
    },
  };
}

export function traced(t, program, ...args) {
  return launch(t, ['--trace', 't.json', '--report=r.html', programAt(program), ...args]);
}
