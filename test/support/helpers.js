import { execFile } from 'node:child_process';
import { chmodSync, copyFileSync, cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { RealtimeThread } from 'escapement';

export const root = fileURLToPath(new URL('../..', import.meta.url));

// Node parses these certificates whenever it starts, which can triple its start-up time. Only `npm install` needs them.
export const extraCertificates = process.env.NODE_EXTRA_CA_CERTS;
delete process.env.NODE_EXTRA_CA_CERTS;

export function start(task, ...args) {
  return new RealtimeThread(task, { args }).start();
}

/** Whether this is `npm run test:deep`, in which the longest tests go on for longer. */
export const isDeep = process.argv.includes('--deep');

/** Wraps `test` for a test that takes many seconds. It is skipped unless SLOW_TESTS is set, as it is in CI. */
export const slow = (test) => (isDeep || process.env.SLOW_TESTS ? test : test.skip);

/**
 * The steps to test in a sweep that ends a thread at each atomic step, and so has to start a thread for each. The deep
 * run tests every step. The ordinary run tests every third, and the oldest and newest Node start at different steps.
 */
export const SWEEP = isDeep
  ? { first: 0, stride: 1 }
  : { first: (parseInt(process.versions.node) >> 2) % 3, stride: 3 };

/**
 * Polls until `condition` holds. After 100 turns it sleeps between polls, to leave the core to the thread that it waits
 * for.
 */
export async function until(condition) {
  for (let turn = 0; !condition(); turn++) await (turn < 100 ? setImmediate() : setTimeout(1));
}

/** Resolves with the thread once it is asleep in a blocking call. */
export async function blocked(thread) {
  await until(() => thread.getState() !== 'running');
  if (thread.getState() === 'ended')
    throw new Error('The thread ended instead of blocking.', { cause: thread.join() });
  return thread;
}

export function range(count) {
  return Array.from({ length: count }, (_, i) => i);
}

/** `t.throwsAsync` for any reason, not only a native Error. */
export function rejection(promise) {
  return promise.then(
    (value) => Promise.reject(new Error('It did not reject.', { cause: value })),
    (reason) => reason,
  );
}

export function run(command, args, options = {}) {
  return new Promise((resolve) => {
    const settings = { cwd: root, timeout: 150_000, killSignal: 'SIGKILL', maxBuffer: 2 ** 28, ...options };
    execFile(command, args, settings, (error, stdout, stderr) =>
      resolve({ code: error === null ? 0 : (error.signal ?? error.code), stdout, stderr }),
    );
  });
}

/** Runs one of test/e2e/programs in a process of its own. */
export function runProgram(name, args = [], flags = []) {
  return run(process.execPath, [...flags, `test/e2e/programs/${name}`, ...args]);
}

/** Copies Node into `folder`, with any libraries that it loads from beside itself, and returns the copy's path. */
export function copyNode(folder) {
  const [copy, libraries] = [join(folder, 'node/bin/node'), join(folder, 'node/lib')];
  cpSync(process.execPath, copy);
  mkdirSync(libraries);
  for (const library of process.report.getReport().sharedObjects) {
    if (join(dirname(library)) === join(process.execPath, '../../lib'))
      copyFileSync(library, join(libraries, basename(library)));
  }
  return copy;
}

/** Runs Node as an ordinary user. Root becomes another user, who gets a copy of the package and of `parts`. */
export async function runUnprivileged(parts, args) {
  if (process.getuid() !== 0) return run(process.execPath, args);
  const folder = mkdtempSync(join(tmpdir(), 'escapement-user-'));
  try {
    chmodSync(folder, 0o755);
    for (const part of ['package.json', 'dist', ...parts]) {
      cpSync(join(root, part), join(folder, part), { recursive: true });
    }
    const env = { PATH: process.env.PATH };
    return await run(copyNode(folder), args, { cwd: folder, env, uid: 65534, gid: 65534 });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
