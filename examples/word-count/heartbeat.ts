// A periodic thread and a setInterval, which both try to run every millisecond while the pipeline keeps every core
// busy.
import { PeriodicParameters, PriorityScheduler, RealtimeThread, RTEventBuffer, task } from 'escapement';

const PERIOD_MS = 1;

const beat = task(import.meta.url, (alive: RTEventBuffer<boolean>) => {
  alive.post(true);
  for (;;) RealtimeThread.waitForNextPeriod();
});

function report(name: string, beats: number, [p50, p99, max]: number[]): string {
  const [median, tail, worst] = [p50, p99, max].map((ms) => `${ms.toFixed(3)} ms`);
  return `${name}: ${beats.toLocaleString('en')} beats, lateness ${median} median, ${tail} p99, ${worst} at worst`;
}

/**
 * Starts both, and resolves once the thread is running. The result is a function that stops both and reports their
 * lateness.
 */
export async function startHeartbeats(): Promise<() => string> {
  const alive = new RTEventBuffer<boolean>(1);
  const heartbeat = new RealtimeThread(beat, {
    args: [alive],
    closes: [alive],
    name: 'heartbeat',
    priority: PriorityScheduler.instance().getMaxPriority(),
    release: new PeriodicParameters(PERIOD_MS),
  }).start();
  await alive.fetchAsync();

  // setInterval drops the beats that it misses, so each beat's lateness is measured only from the beat before.
  const lateness: number[] = [];
  let last = performance.now();
  const interval = setInterval(() => {
    lateness.push(Math.max(performance.now() - last - PERIOD_MS, 0));
    last = performance.now();
  }, PERIOD_MS).unref();
  heartbeat.unref();

  return () => {
    const { completed, lateness: ours } = heartbeat.getStats();
    heartbeat.interrupt();
    clearInterval(interval);
    lateness.sort((a, b) => a - b);
    const theirs = [0.5, 0.99, 1].map((share) => lateness[Math.ceil(share * lateness.length) - 1] ?? 0);
    return `${report('Heartbeat at 1 kHz', completed, [ours.p50, ours.p99, ours.max])}\n${report('setInterval(1)', lateness.length, theirs)}`;
  };
}
