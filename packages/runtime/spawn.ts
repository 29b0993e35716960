import { existsSync } from 'node:fs';
import { SHARE_ENV, Worker, type WorkerOptions } from 'node:worker_threads';
import { IllegalStateError } from '../core/index.ts';

/** Starts one of the entry points in workers/, which the build puts beside this module. */
export function spawn(entry: 'supervisor' | 'thread', options: WorkerOptions): Worker {
  const file = new URL(`./${entry}.js`, import.meta.url);
  // Node would report a missing file to this thread's event loop, which may be about to block.
  if (!existsSync(file)) {
    throw new IllegalStateError(
      `Escapement's worker file ${file.href} is missing. Keep the package out of bundles.`,
    );
  }
  // A worker inherits --input-type, which Node refuses for an entry point that is a file.
  const indirect = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].some((arg) =>
    arg.includes('--input-type'),
  );
  const source = `import ${JSON.stringify(file.href)}`;
  const url = indirect ? new URL(`data:text/javascript,${encodeURIComponent(source)}`) : file;
  return new Worker(url, { env: SHARE_ENV, argv: process.argv.slice(2), ...options });
}
