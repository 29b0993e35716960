import { once } from 'node:events';
import { RealtimeThread, share } from 'escapement';
import { serve } from '../tasks/jobs.js';
import { until } from '../helpers.js';

/**
 * Starts a thread that runs jobs from tasks/jobs.js, for many tests to share. Unlike the thread of remote-caller.js, it
 * can be given objects that were created after it started.
 */
export function startJobWorker() {
  const { port1, port2 } = new MessageChannel();
  const begun = new Int32Array(new SharedArrayBuffer(4));
  const thread = new RealtimeThread(serve, { args: [port2, begun], transfer: [port2] }).start();
  let sent = 0;
  const self = {
    thread,
    /** Resolves with the job's result, or the name of its error. */
    async run(...job) {
      sent++;
      port1.postMessage(share(job));
      return (await once(port1, 'message'))[0].result;
    },
    /** Starts a job, and resolves with `{ outcome }` once the thread is blocked in it. */
    async block(...job) {
      let ended = false;
      const outcome = self.run(...job).finally(() => (ended = true));
      await until(() => ended || (Atomics.load(begun, 0) === sent && thread.getState() === 'blocked'));
      if (ended) throw new Error(`${job[0]} did not block: ${await outcome}`);
      return { outcome };
    },
  };
  return self;
}
