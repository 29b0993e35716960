/** What the main thread of a traced program does before the program, and at its exit. */
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';
import { Worker } from 'node:worker_threads';
import { nowStamp } from '../../base/index.ts';
import { flushTrace, selfId, startTracing, traceEvent, TraceType } from '../../memory/index.ts';

const LOOP_IDLE_SAMPLE_MS = 5;

/**
 * Node reports only the total time that the event loop has been idle, not when. The idle time is placed at the start of
 * each interval, because this timer fires late only when work comes at the end.
 */
function recordLoopIdle(): void {
  let [from, idleMs] = [nowStamp(), performance.nodeTiming.idleTime];
  setInterval(() => {
    const [now, totalMs] = [nowStamp(), performance.nodeTiming.idleTime];
    if (totalMs > idleMs)
      traceEvent(TraceType.LOOP_IDLE, 0, 0, from, Math.min(from + (totalMs - idleMs) * 1e6, now), 0);
    [from, idleMs] = [now, totalMs];
  }, LOOP_IDLE_SAMPLE_MS).unref();
}

export async function traceThisProcess(): Promise<void> {
  startTracing();
  const file = new URL('./collector.js', import.meta.url);
  // With an empty environment the collector has no NODE_OPTIONS, and so runs none of the user's preloaded modules.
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
  recordLoopIdle();
}
