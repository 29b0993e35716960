// Measures how long threads wait for a contended lock, and how long they hold it, without touching the code that uses it.
// After a build: node build/examples/lock-times/main.js
import { isMainThread } from 'node:worker_threads';
import {
  LayeredSync,
  Lock,
  ObservableSync,
  RealtimeThread,
  type Sync,
  type SyncEvent,
  task,
} from 'escapement';

const ROUNDS = 50;

const work = task(import.meta.url, (sync: Sync, holdMs: number) => {
  for (let round = 0; round < ROUNDS; round++) {
    sync.acquire();
    try {
      RealtimeThread.sleep(holdMs);
    } finally {
      sync.release();
    }
  }
});

if (isMainThread) {
  // A thread passes `asked` before it acquires the lock, and `got` after.
  const [asked, got] = [new ObservableSync('asked'), new ObservableSync('got')];
  const timed = new LayeredSync(asked, new LayeredSync(new Lock(), got));

  // Each thread's calls come in order, so the nth time of one kind goes with the nth of another.
  const times = new Map<string, number[]>();
  const record = (what: string, { thread, time }: SyncEvent): void => {
    const key = `${thread.getName()} ${what}`;
    times.set(key, [...(times.get(key) ?? []), time]);
  };
  const observer = {
    onAcquire: record,
    onRelease: (what: string, event: SyncEvent) => record(`${what} back`, event),
  };
  for (const point of [asked, got]) point.attach(observer);

  const threads = [1, 2, 4].map((ms) =>
    new RealtimeThread(work, { args: [timed, ms], name: `holds-${ms}ms` }).start(),
  );
  for (const thread of threads) await thread.joinAsync();
  for (const point of [asked, got]) point.detach(observer); // detach() first delivers the calls that are pending.

  for (const name of threads.map((thread) => thread.getName())) {
    const mean = (from: string, to: string): string => {
      const [starts, ends] = [from, to].map((what) => times.get(`${name} ${what}`)!);
      return (ends.reduce((sum, end, n) => sum + end - starts[n], 0) / ends.length).toFixed(2);
    };
    const rounds = times.get(`${name} got back`)!.length;
    console.log(
      `${name}: ${rounds} rounds, waited ${mean('asked', 'got')} ms and held ${mean('got', 'got back')} ms on average`,
    );
  }
}
