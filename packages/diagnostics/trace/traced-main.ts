/** What the main thread of a traced program does before the program, and at its exit. */
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';
import { Worker } from 'node:worker_threads';
import { nowStamp } from '../../base/index.ts';
import { flushTrace, selfId, startTracing, traceEvent, TraceType } from '../../memory/index.ts';

const LULLS_EVERY_MS = 5;

/** Node tells only the total time that the loop has been idle. A timer is late only after work, so a lull is put first. */
function recordLulls(): void {
  let [from, idleMs] = [nowStamp(), performance.nodeTiming.idleTime];
  setInterval(() => {
    const [now, totalMs] = [nowStamp(), performance.nodeTiming.idleTime];
    if (totalMs > idleMs)
      traceEvent(TraceType.LULL, 0, 0, from, Math.min(from + (totalMs - idleMs) * 1e6, now), 0);
    [from, idleMs] = [now, totalMs];
  }, LULLS_EVERY_MS).unref();
}

export async function traceThisProcess(): Promise<void> {
  startTracing();
  const file = new URL('./collector.js', import.meta.url);
  // With no environment it has no NODE_OPTIONS, and so runs none of the user's preloaded modules.
  const collector = new Worker(file, {
    name: 'trace collector',
    execArgv: [],
    env: {},
    stdout: true,
    stderr: true,
  });
  await once(collector, 'message');
  collector.unref();
  collector.on('error', (error) => {
    process.off('exit', flushTrace);
    process.emitWarning(`The trace ends here, since its collector failed: ${error.message}`);
  });
  process.on('exit', flushTrace);
  selfId();
  recordLulls();
}
