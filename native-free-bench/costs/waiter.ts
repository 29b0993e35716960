// What it costs to wait for an item that comes every millisecond.
import { existsSync, readFileSync } from 'node:fs';
import { RealtimeThread, task } from 'escapement';
import { cpuMs, median, timed } from '../measure.ts';
import { numberBuffer } from '../rates/buffers.ts';
import type { Numbers } from '../rates/tasks.ts';
import { percent, type Row } from '../scheduling/cases.ts';

const SCHEDSTAT = '/proc/thread-self/schedstat';

/** Returns 0 where the OS does not report it. The waiter is then charged for the producer too. */
function threadCpuMs(): number {
  cpuMs(); // Brings the file up to date.
  return existsSync(SCHEDSTAT) ? parseInt(readFileSync(SCHEDSTAT, 'utf8')) / 1e6 : 0;
}

/** After the items of each request, the producer posts the CPU time that it used. */
const postEveryMs = task(import.meta.url, (requests: Numbers, out: Numbers) => {
  const never = new Int32Array(new SharedArrayBuffer(4));
  for (const count of requests) {
    const [cpuBefore, start] = [threadCpuMs(), performance.now()];
    for (let i = 0; i < count; i++) {
      Atomics.wait(never, 0, 0, start + i + 1 - performance.now());
      out.post(i + 0.5);
    }
    out.post(threadCpuMs() - cpuBefore);
  }
});

export async function waiters(rounds: number, roundMs: number): Promise<Row[]> {
  const [requests, out, count] = [numberBuffer(), numberBuffer(), Math.ceil(roundMs)];
  const producer = new RealtimeThread(postEveryMs, { args: [requests, out], closes: [out] }).start();

  async function shareOfCore(isAsync: boolean): Promise<number> {
    const sample = await timed(async () => {
      let correct = 0;
      requests.post(count);
      for (let i = 0; i < count; i++)
        if ((isAsync ? await out.fetchAsync() : out.fetch()) === i + 0.5) correct++;
      return correct;
    });
    if (sample.correct !== count) throw new Error('Wrong answer for the waiter.');
    return (sample.cpuMs - out.fetch()) / sample.elapsedMs;
  }

  const rows = [];
  for (const kind of ['blocking', 'async']) {
    const shares = [];
    for (let round = 0; round <= 2 * rounds; round++) shares.push(await shareOfCore(kind === 'async'));
    const share = median(shares.slice(-rounds)); // At this rate the compiler needs seconds.
    rows.push({
      name: `Waiter at 1 kHz, ${kind}`,
      ours: percent(share),
      target: 'under 10%',
      met: share < 0.1,
    });
  }
  requests.close();
  await producer.joinAsync();
  return rows;
}
