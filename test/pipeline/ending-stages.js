/** The stages of the tests of how a pipeline's workers end. */
import { createWriteStream } from 'node:fs';
import { currentSignal, onThreadEnd, pipeline, RealtimeThread, task } from 'escapement';
import {
  registerFailing,
  registerTwo,
  runChild,
  waitInTry,
  writeSlowly,
} from '../support/tasks/ending-tasks.js';

const here = import.meta.url;

let isSetUp = false;
/** Calls `setUp` for the worker's first item only. */
const once = (setUp) => void (isSetUp || ((isSetUp = true), setUp()));

let stream;
export const writeLine = task(here, (n, file, logFile) => {
  once(() => ((stream = createWriteStream(file)), writeSlowly(logFile, 200)));
  stream.write(`${n}\n`);
  return n;
});

export const passWithCleanups = task(here, (n, log) => (once(() => registerTwo(log)), n));

/** Throws an item that is an error. */
export const withFailingCleanup = task(here, (item, message) => {
  once(() => registerFailing(message));
  if (item instanceof Error) throw item;
  return item;
});

/** The worker's clean-up or 'exit' listener posts 'ending', waits for `gate`, and posts 'ended'. */
export const endAtGate = task(here, (item, log, gate, where) => {
  const wait = () => (log.post('ending'), gate.fetch(), log.post('ended'));
  once(() => (where === 'exit' ? process.on('exit', wait) : onThreadEnd(wait)));
  if (item instanceof Error) throw item;
  return item;
});

export const failAfterGate = task(here, (n, gate) => {
  once(() => (registerFailing('late'), onThreadEnd(() => gate.fetch())));
  return n;
});

export const exitInCleanup = task(here, (n) => (onThreadEnd(() => process.exit(5)), n));

/** The item names the wait. The item 'fail' throws once the other worker has started. */
export const waitOrFail = task(here, (how, log, started) => {
  once(() => registerTwo(log));
  if (how !== 'fail') return waitInTry(log, how);
  started.fetch();
  throw new URIError('bad input');
});

export const surviveInterrupt = task(here, (n, log) => {
  try {
    log.post(n);
    RealtimeThread.sleep(Infinity);
  } catch {
    log.post(currentSignal().aborted);
  }
});

/** Passes on the first item, and crashes in the second once it has been interrupted. */
export const exitAtStop = task(here, (n, log) => {
  if (n === 0) return n;
  try {
    log.post('started');
    RealtimeThread.sleep(Infinity);
  } finally {
    process.exit(3);
  }
});

export const spin = task(here, (_, log) => {
  onThreadEnd(() => log.post('cleanup'));
  log.post('started');
  for (;;);
});

export const generateForEver = task(here, function* (_, log) {
  try {
    for (;;) yield 1;
  } finally {
    log.offer('finally');
  }
});

export const listenToSignal = task(here, (n, log) => {
  currentSignal().addEventListener('abort', () => log.offer(`abort ${n}`));
  if (n === 1) return waitInTry(log, 'awaits');
});

export const startChild = task(here, (_, log) => runChild(log));

export const runWaitingPipeline = task(here, (log) =>
  pipeline(['blocks'], { grace: Infinity })
    .map(waitOrFail, { workers: 1, args: [log] })
    .toArray(),
);
