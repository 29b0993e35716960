// A worker that Escapement did not start. It makes one call, reports how that went, and then stays or ends.
import { parentPort, workerData } from 'node:worker_threads';
import { attach, RealtimeThread } from 'escapement';
import { script } from './common.js';

try {
  const { object, method, args = [], viaThread } = attach(workerData.token);
  if (viaThread) {
    const calls = [[method, ...args], ['awaitFull']];
    new RealtimeThread(script, { args: [object, calls], closes: [object] }).unref().start();
    if (viaThread === 'and exit') process.exit();
    object.awaitNotEmpty();
  }
  parentPort.postMessage({ result: viaThread ? null : object[method](...args) });
} catch (error) {
  parentPort.postMessage({ error: error.message });
}
if (workerData.stay) setInterval(() => {}, 1000);
