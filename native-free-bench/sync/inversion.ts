// The classic priority inversion: a low-priority thread holds a lock that a high-priority thread wants, while
// medium-priority threads keep every core busy.
import { availableParallelism } from 'node:os';
import { Lock, RealtimeThread, RTEventBuffer, Semaphore, type Sync, task } from 'escapement';
import { spin } from '../scheduling/tasks.ts';

const [LOW, MEDIUM, HIGH] = [1, 20, 40];

/** About 10 ms of work, which is more than a time slice. It is counted, not timed, so that it takes longer for a thread that gets less of a core. */
const STEPS = 5_000_000;

const holdAndWork = task(
  import.meta.url,
  (sync: Sync, requests: RTEventBuffer<boolean>, holding: RTEventBuffer<boolean>) => {
    let sum = 0;
    while (requests.fetch()) {
      sync.acquire();
      holding.post(true);
      requests.fetch();
      for (let i = 0; i < STEPS; i++) sum += Math.sqrt(i);
      sync.release();
    }
    return sum;
  },
);

const timeWaits = task(
  import.meta.url,
  (sync: Sync, requests: RTEventBuffer<boolean>, holding: RTEventBuffer<boolean>, count: number) => {
    const waits = Array.from({ length: count + 1 }, () => {
      requests.post(true);
      holding.fetch();
      const start = performance.now();
      requests.post(true);
      sync.acquire();
      sync.release();
      return 1000 * (performance.now() - start);
    });
    requests.post(false);
    return waits.slice(1);
  },
);

/** How long the high thread waits each time, in µs. A Semaphore has no owner, so it lends no priority. */
export async function inversion(kind: 'Lock' | 'Semaphore', count: number): Promise<number[]> {
  const sync = kind === 'Lock' ? new Lock() : new Semaphore(1);
  const [requests, holding, started] = [0, 1, 2].map(() => new RTEventBuffer<boolean>());
  new RealtimeThread(holdAndWork, { args: [sync, requests, holding], priority: LOW }).start();
  const busy = 2 * availableParallelism();
  for (let i = 0; i < busy; i++)
    new RealtimeThread(spin, { args: [started], priority: MEDIUM }).unref().start();
  for (let i = 0; i < busy; i++) await started.fetchAsync();
  return new RealtimeThread(timeWaits, { args: [sync, requests, holding, count], priority: HIGH })
    .start()
    .joinAsync();
}
