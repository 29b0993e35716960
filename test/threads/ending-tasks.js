import { createReadStream, createWriteStream, fstatSync, openSync, readFile, write } from 'node:fs';
import { appendFile, readdir, readFile as readFileAsync, stat } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { createGzip } from 'node:zlib';
import { currentSignal, onThreadEnd, RealtimeThread, task } from 'escapement';
import { threads } from '../../dist/internals.js';
import { registerFailing, registerTwo, writeSlowly } from '../support/tasks/ending-tasks.js';

const here = import.meta.url;

const ENDS = {
  returns: () => 'result',
  throws: () => Promise.reject(new URIError('task')),
  throwsText: () => Promise.reject('text'),
  throwsLater: () => new Promise(() => setTimeout(() => decodeURI('%'))),
  interrupted: () => (RealtimeThread.currentThread().interrupt(), RealtimeThread.checkpoint()),
  leavesInterrupt: () => RealtimeThread.currentThread().interrupt(),
  neverSettles: () => new Promise(() => {}),
  terminatesItself: () => RealtimeThread.currentThread().terminate(),
};

export const endWithCleanups = task(here, (log, how) => (registerTwo(log), ENDS[how]()));
export const endWithFailingCleanups = task(
  here,
  (how, ...messages) => (registerFailing(...messages), ENDS[how]()),
);

export const exitWithCleanup = task(here, (log) => {
  onThreadEnd(() => log.post('ran'));
  process.exit(3);
});

/** The clean-up posts 'cleaning', and then posts the item that it gets from `gate`. */
export const endAtGate = task(here, (log, gate, how) => {
  onThreadEnd(() => (log.post('cleaning'), log.post([gate.fetch(), currentSignal().aborted])));
  return ENDS[how]();
});

export const failThenHang = task(here, (log) => {
  onThreadEnd(() => (log.post('cleaning'), RealtimeThread.sleep(Infinity)));
  registerFailing('first');
});

export const oddCleanups = task(here, (log) => {
  onThreadEnd(() => [1, 2, 3].forEach((n) => void log.postAsync(n)));
  onThreadEnd(() => onThreadEnd(() => log.post('nested')));
  onThreadEnd(() => new Promise(() => {}));
});

export const WRITERS = {
  stream: task(here, (file, count) => {
    const stream = createWriteStream(file);
    for (let i = 0; i < count; i++) stream.write('line\n');
  }),
  logger: task(here, writeSlowly),
  loggerWithTimer: task(here, (file, count) => (setInterval(() => {}, 1), writeSlowly(file, count))),
  // Each write is over before the next turn, so it is never seen pending.
  fastDisk: task(here, (file, count) => {
    const fd = openSync(file, 'a');
    const next = () => {
      const { size } = fstatSync(fd);
      write(fd, 'line\n', () => --count > 0 && setImmediate().then(next));
      while (fstatSync(fd).size === size);
    };
    process.on('beforeExit', async () => {
      void setImmediate();
      // These ticks put the first write after the ending thread's own immediate.
      for (let i = 0; i < 3; i++) await new Promise(process.nextTick);
      await setImmediate().then(next);
    });
  }),
  appends: task(here, (file, count) => {
    const next = () => count-- > 0 && appendFile(file, 'line\n').then(next);
    next();
  }),
  cleanup: task(here, (file, count) => onThreadEnd(() => writeSlowly(file, count))),
  beforeExit: task(here, (file, count) => void process.on('beforeExit', () => writeSlowly(file, count))),
};

export const writeCompressed = task(here, (file, bytes) => {
  createServer().listen(0, '127.0.0.1');
  createGzip().end(Buffer.alloc(bytes)).pipe(createWriteStream(file));
});

/** Copies in so many steps that the reads would make a loop, were it not for the writes between them. */
export const copyFile = task(
  here,
  (from, to) => void createReadStream(from, { highWaterMark: 1 }).pipe(createWriteStream(to)),
);

const self = new URL(here);
const repeat = (step) => void step().then(() => repeat(step));
const READ_LOOPS = {
  stream: () => createReadStream(process.execPath, { highWaterMark: 1 }).resume(),
  callbacks: () => readFile(self, READ_LOOPS.callbacks),
  promises: () => repeat(() => readFileAsync(self)),
  walk: () => repeat(() => stat(self).then(() => readdir(new URL('.', self)))),
};

export const leaveReadLoops = task(here, (file, names = Object.keys(READ_LOOPS)) => {
  for (const name of names) READ_LOOPS[name]();
  writeSlowly(file, 200);
});

export const exitInBeforeExit = task(here, (code) => {
  process.on('beforeExit', () => process.exit(code));
  return 'result';
});

export const writeToSocket = task(
  here,
  (port, bytes) => void connect(port, '127.0.0.1').write(Buffer.alloc(bytes)),
);

export const leaveThingsRunning = task(here, async (port, what) => {
  if (what === 'socket') await new Promise((resolve) => connect(port, '127.0.0.1', resolve).resume());
  if (what === 'worker') new Worker('setInterval(() => {}, 1000)', { eval: true });
  if (what === 'immediates') {
    const spin = () => void setImmediate().then(spin);
    spin();
  }
  return what;
});

export const signalAroundInterrupts = task(here, (log) => {
  const first = currentSignal();
  const seen = [first === currentSignal(), first.aborted];
  try {
    log.post('started');
    RealtimeThread.sleep(Infinity);
  } catch {
    seen.push(first.aborted, first.reason.name);
  }
  const second = currentSignal();
  seen.push(second.aborted);
  RealtimeThread.currentThread().interrupt();
  seen.push(second.aborted, currentSignal().aborted, RealtimeThread.interrupted(), currentSignal().aborted);
  return seen;
});

export const useSignalSource = task(here, () => {
  const own = currentSignal();
  let given = AbortSignal.abort();
  threads.setSignalSource(() => given);
  const whileGiven = currentSignal() === given;
  given = undefined;
  return [whileGiven, currentSignal() === own];
});

export const leavePendingWork = task(here, (log, gate) => {
  let work = gate.fetchAsync().then((item) => void (log.post(item), (work = undefined)));
  threads.awaitBeforeNormalEnd(() => (work && log.post('waiting'), work));
  onThreadEnd(() => log.post('cleanup'));
});
