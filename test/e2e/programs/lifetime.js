// One-file programs that say what they do on standard output. The argument picks one.
import { mkdtempSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline as streamPipeline } from 'node:stream/promises';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { configure, pipeline, RealtimeThread, RTEventBuffer, shutdown, task } from 'escapement';
import { identity, raise, sleep, spinForever } from '../../support/tasks/common.js';
import { exhaustHeap } from '../../support/tasks/thread-tasks.js';

const here = import.meta.url;
const start = (job, ...args) => new RealtimeThread(job, { args }).start();
const report = (action) => {
  try {
    action();
  } catch (error) {
    console.log(error.code, error.message);
  }
};

const sayLate = task(here, (text) => {
  RealtimeThread.sleep(100);
  console.log(text);
});
const delegate = task(here, () => void start(sayLate, 'grandchild'));
const postLate = task(here, (out) => {
  RealtimeThread.sleep(100);
  out.post('late item');
});

const pipeThenLog = task(here, async () => {
  await streamPipeline(['piped\n'], process.stdout);
  process.stdout.end('ended\n');
  console.log('logged');
});

const programs = {
  pipedOutput: () => start(pipeThenLog),
  importOnly() {
    const buffer = new RTEventBuffer();
    buffer.post(1);
    console.log(buffer.fetch(), process.report.getReport().workers.length, process.listenerCount('SIGINT'));
  },
  unjoined: () => start(sayLate, 'child'),
  nested: () => start(delegate),
  unref: () => start(spinForever).unref(),
  refAgain: () => start(sayLate, 'child').unref().ref(),
  async awaited() {
    const out = new RTEventBuffer();
    start(postLate, out).unref();
    console.log(await out.fetchAsync({ timeout: 1e9 }));
  },
  async abandonedPipeline() {
    const iterator = pipeline(new Array(1e5).fill(7)).map(identity)[Symbol.asyncIterator]();
    console.log((await iterator.next()).value);
  },
  async stoppedOnPurpose() {
    start(sleep, Infinity).interrupt();
    await start(spinForever).terminate();
  },
  refusedStart: () => report(() => start(identity, Symbol('s'))),
  joinedFailure: () => report(() => start(raise, new Error('boom')).join()),
  readFailure() {
    const out = new RTEventBuffer();
    new RealtimeThread(raise, { args: [new Error('boom')], closes: [out] }).start();
    report(() => [...out]);
  },
  unnoticedFailure: () => new RealtimeThread(raise, { args: [new Error('boom')], name: 'loner' }).start(),
  unreadFailure: () =>
    new RealtimeThread(raise, { args: [new Error('boom')], closes: [new RTEventBuffer()] }).start(),
  async failureThenShutdown() {
    start(raise, new Error('boom'));
    await shutdown();
  },
  failureInWorker: () => new Worker(new URL(here), { argv: ['unnoticedFailure'], workerData: 'run' }),
  failureWhileBlocked() {
    programs.unnoticedFailure();
    programs.unreadFailure();
    new RTEventBuffer().fetch();
  },
  outOfHeap() {
    configure({ maxHeapBytes: 32 * 2 ** 20 });
    report(() => start(exhaustHeap).join());
  },
  lostFolder() {
    const folder = mkdtempSync(join(tmpdir(), 'escapement-'));
    process.chdir(folder);
    rmdirSync(folder);
    report(() => start(identity).join());
  },
};

if (isMainThread || workerData === 'run') await programs[process.argv[2]]();
