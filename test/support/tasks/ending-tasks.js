/** Tasks for the tests of how workers end. Most report what happened by posting to a `log` buffer. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { currentSignal, onThreadEnd, RealtimeThread, task } from 'escapement';

const here = import.meta.url;

/** A path in a folder that is removed after the test. */
export function scratchFile(t) {
  const folder = mkdtempSync(join(tmpdir(), 'escapement-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  return join(folder, 'out');
}

export const countLines = (file) => readFileSync(file, 'utf8').split('\n').length - 1;

/** Writes one line at a time, as a logger does, so that the writes take many turns of the event loop. */
export function writeSlowly(file, count) {
  const stream = createWriteStream(file, { flags: 'a' });
  const next = () => count-- > 0 && stream.write('line\n', () => setImmediate().then(next));
  next();
}

/** Registers a sync clean-up that posts 'first', and an async one that blocks briefly and posts 'second'. */
export function registerTwo(log) {
  onThreadEnd(() => log.post('first'));
  onThreadEnd(async () => {
    await setImmediate();
    RealtimeThread.sleep(1); // An interrupt would make this throw.
    log.post('second');
  });
}

export function registerFailing(...messages) {
  for (const message of messages) onThreadEnd(() => Promise.reject(new RangeError(message)));
}

/** What a task does once it has posted 'started'. None of these returns. */
export const WAITS = {
  blocks: () => RealtimeThread.sleep(Infinity),
  awaits: () => RealtimeThread.sleepAsync(Infinity, { signal: currentSignal() }),
  async listens() {
    const signal = currentSignal();
    if (!signal.aborted) await once(signal, 'abort');
    throw signal.reason;
  },
  polls() {
    for (const signal = currentSignal(); ;) signal.throwIfAborted();
  },
};

export async function waitInTry(log, how) {
  try {
    log.post('started');
    await WAITS[how]();
  } finally {
    log.offer('finally'); // `post` would throw if the interrupt flag is still set.
  }
}

/** Posts the id of a child process that runs until the signal aborts. */
export function runChild(log) {
  return new Promise((_, reject) =>
    log.post(execFile('sleep', ['600'], { signal: currentSignal() }, reject).pid),
  );
}

/** A zombie still exists. */
export function processExists(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export const waitWithCleanups = task(here, (log, how) => (registerTwo(log), waitInTry(log, how)));
export const startChild = task(here, runChild);

export const writeAndCleanUp = task(here, (log, file) => {
  registerTwo(log);
  writeSlowly(file, 200);
});

/** The clean-up posts 'cleaning', and then waits for `gate`. */
export const cleanUpAtGate = task(here, (log, gate) =>
  onThreadEnd(() => (log.post('cleaning'), gate.fetch())),
);

let jobs = 0;
/** The first job returns, and the second waits. */
export const listenInJob = task(here, (log) => {
  const job = jobs++;
  currentSignal().addEventListener('abort', () => log.offer(`abort ${job}`));
  if (job === 1) return waitInTry(log, 'awaits').catch(() => {});
});

export const waitInJob = task(here, (log, how) => (registerTwo(log), waitInTry(log, how).catch(() => {})));
