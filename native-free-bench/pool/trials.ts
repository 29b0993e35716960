// The pool's measurements that need a process of their own: one that has run other cases has free memory to grow into, and threads
// that are still busy.
import { setImmediate, setTimeout } from 'node:timers/promises';
import { Pool, task } from 'escapement';
import { cpuMs, takeSample, timed } from '../measure.ts';
import { openOurs, peerPools, WORKERS } from './pools.ts';
import { addHalf, IN_FLIGHT, trivialCalls } from './sides.ts';

export const CALLS_PER_CANCELLATION = 100;

const collectGarbage = task(import.meta.url, () => void gc!());

/** The share of a core that the process uses, once a pool has done some work and has had `idleMs / 4` to go to sleep. */
async function idlePool(name: 'ours' | keyof typeof peerPools, idleMs: number): Promise<number> {
  const side = trivialCalls(name === 'ours' ? openOurs : peerPools[name]);
  await takeSample(side, IN_FLIGHT);
  await setTimeout(idleMs / 4);
  const sample = await timed(() => setTimeout(idleMs, 0));
  await side.close();
  return sample.cpuMs / sample.elapsedMs;
}

/** Makes a call and cancels it. Returns false if the call finished first. */
async function cancelOne(answer: Promise<number>, cancel: () => unknown): Promise<boolean> {
  cancel();
  try {
    if ((await answer) !== 0.5) throw new Error('Wrong answer from a call that beat its cancellation.');
    return false;
  } catch (error) {
    if ((error as Error).name !== 'AbortError') throw error;
    return true;
  }
}

/**
 * How memory grows between the first tenth of the calls and the end. Each caller repeats a cycle of 100 calls at once and a cancellation.
 * With one signal, which must outlive them all, a Future cancels the call. With many, each cycle has its own signal, and aborts it.
 */
async function poolMemory(
  signals: 'one' | 'many',
  cancellations: number,
): Promise<{ residentBytes: number; heapBytes: number; cpuNsPerCall: number }> {
  const pool = new Pool({ workers: WORKERS });
  const longLived = new AbortController();

  async function cycle(): Promise<void> {
    let controller = signals === 'one' ? longLived : new AbortController();
    const answers = [];
    for (let i = 0; i < CALLS_PER_CANCELLATION; i++)
      answers.push(pool.run(addHalf, [i], { signal: controller.signal }));
    if ((await Promise.all(answers)).some((answer, i) => answer !== i + 0.5))
      throw new Error('Wrong answer from a call with a signal.');
    for (let isCancelled = false; !isCancelled;) {
      const { signal } = controller;
      if (signals === 'one') {
        const future = pool.submit(addHalf, [0], { signal });
        isCancelled = await cancelOne(future.getAsync(), () => future.cancel());
      } else {
        isCancelled = await cancelOne(pool.run(addHalf, [0], { signal }), () => controller.abort());
        controller = new AbortController();
      }
    }
  }

  async function memoryAfter(cycles: number): Promise<NodeJS.MemoryUsage> {
    const repeat = async (): Promise<void> => {
      while (cycles-- > 0) await cycle();
    };
    await Promise.all(Array.from({ length: IN_FLIGHT / CALLS_PER_CANCELLATION }, repeat));
    await pool.broadcast(collectGarbage);
    // Finalizers run between the collections, and what they let go of is freed by the next.
    for (let i = 0; i < 3; i++) await setImmediate(gc!());
    return process.memoryUsage();
  }

  await pool.ready(addHalf, collectGarbage);
  const [first, cpuBefore] = [Math.ceil(cancellations / 10), cpuMs()];
  const before = await memoryAfter(first);
  const after = await memoryAfter(cancellations - first);
  const cpuNsPerCall = ((cpuMs() - cpuBefore) * 1e6) / (cancellations * CALLS_PER_CANCELLATION);
  await pool.close();
  return { residentBytes: after.rss - before.rss, heapBytes: after.heapUsed - before.heapUsed, cpuNsPerCall };
}

export const poolTrials = { idlePool, poolMemory };
