// AVA's timeout is the watchdog: its own process names the stuck test and ends this one, even if it is blocked.
import { execFile } from 'node:child_process';
import { setImmediate } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { RealtimeThread, shutdown } from 'escapement';

test.afterEach.always(() => {
  RealtimeThread.interrupted();
  return shutdown({ timeout: 0 });
});

export { test };

export const root = fileURLToPath(new URL('../..', import.meta.url));

export function start(task, ...args) {
  return new RealtimeThread(task, { args }).start();
}

export async function until(condition) {
  while (!condition()) await setImmediate();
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
