// A periodic thread that misses a deadline, a handler, a contended lock and a full buffer, all with hostile names.
import { isMainThread } from 'node:worker_threads';
import {
  AsyncEvent,
  AsyncEventHandler,
  dump,
  Lock,
  PeriodicParameters,
  RealtimeThread,
  RTEventBuffer,
  task,
} from 'escapement';
import { memory } from '../../../../dist/internals.js';

export const NAMES = {
  thread: '</script><img src=x onerror="document.title=1">',
  buffer: '<!--<script>"quoted" & \\ $& \u2028',
  lock: "<b>'lock'</b>",
  handler: '</title><svg onload=alert(1)>',
};

const tick = task(import.meta.url, (out, lock) => {
  lock.run(() => out.postMany([1, 2, 3]));
  for (let i = 0; i < 3; i++) {
    RealtimeThread.sleep(3);
    RealtimeThread.waitForNextPeriod();
  }
});

if (isMainThread && process.argv[1] === import.meta.filename) {
  const [out, lock] = [new RTEventBuffer(2, { name: NAMES.buffer }), new Lock({ name: NAMES.lock })];
  const release = new PeriodicParameters(null, 10, null, 1);
  const thread = new RealtimeThread(tick, { name: NAMES.thread, args: [out, lock], release });
  const blocked = async () => {
    while (thread.getState() !== 'blocked') await new Promise(setImmediate);
  };
  memory.flushTrace(); // The collector samples the buffer before it answers.
  lock.acquire();
  thread.start();
  while (!dump().threads.some(({ waits }) => waits[0]?.kind === 'lock')) await new Promise(setImmediate);
  RealtimeThread.sleep(performance.now() / 20); // The wait is then wide enough to see, however slow the start was.
  lock.release();
  await out.awaitFullAsync();
  await blocked();
  memory.flushTrace();
  const joined = thread.joinAsync();
  for (let i = 0; i < 3; i++) out.fetch();
  await joined;

  const event = new AsyncEvent();
  await new Promise((resolve) => {
    event.addHandler(AsyncEventHandler.local(resolve, { name: NAMES.handler }));
    event.fire();
  });
  console.log(JSON.stringify(thread.getStats()));
}
