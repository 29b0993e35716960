// Prints a measurement as JSON. The arguments pick one, and scale its counts. Run with --expose-gc.
import { setImmediate } from 'node:timers/promises';
import { pipeline, RealtimeThread, RTEventBuffer } from 'escapement';
import { call, identity, postRange } from '../../support/tasks/common.js';

const scale = Number(process.argv[3]);

async function usage() {
  for (let i = 0; i < 3; i++) {
    globalThis.gc();
    await setImmediate();
  }
  const { rss, heapUsed } = process.memoryUsage();
  return { rss: rss / 2 ** 20, heap: heapUsed / 2 ** 20 };
}

/** MiB gained by `work` once a first run of it has warmed everything up. */
async function growth(work) {
  await work();
  const before = await usage();
  await work();
  const after = await usage();
  return { rss: after.rss - before.rss, heap: after.heap - before.heap };
}

function* naturals() {
  for (let n = 0; ; n++) yield { n, text: 'x'.repeat(n % 300) };
}

const measurements = {
  millionItems() {
    const buffer = new RTEventBuffer(1024);
    new RealtimeThread(postRange, { args: [buffer, Infinity] }).unref().start();
    return growth(() => {
      for (let i = 0; i < 1e6 * scale; i++) buffer.fetch();
    });
  },
  millionThroughPipeline() {
    const results = pipeline(naturals()).map(identity, { workers: 1 })[Symbol.asyncIterator]();
    return growth(async () => {
      for (let i = 0; i < 1e6 * scale; i++) await results.next();
    });
  },
  abandonedCalls() {
    const [empty, full] = [new RTEventBuffer(), new RTEventBuffer(1)];
    const longLived = new AbortController().signal;
    full.post(0);
    return growth(async () => {
      for (let round = 0; round < 100 * scale; round++) {
        const controller = new AbortController();
        const calls = Array.from({ length: 250 }, () => [
          empty.fetchAsync({ signal: controller.signal, timeout: 1e9 }),
          full.postAsync('x', { signal: controller.signal }),
          empty.fetchAsync({ signal: longLived, timeout: 1 }),
          full.awaitEmptyAsync({ timeout: 1 }),
        ]);
        controller.abort();
        await Promise.allSettled(calls.flat());
      }
    });
  },
  async unusedBuffer() {
    const before = await usage();
    const buffers = Array.from({ length: 1000 }, () => new RTEventBuffer());
    return { kibEach: (((await usage()).rss - before.rss) * 1024) / buffers.length };
  },
  async droppedBuffers() {
    let collected = 0;
    const registry = (globalThis.registry = new FinalizationRegistry(() => collected++));
    const item = Buffer.alloc(2 ** 18, 1);
    let peak = 0;
    for (let i = 0; i < 10_000 * scale; i++) {
      const buffer = new RTEventBuffer();
      buffer.post(item);
      await buffer.awaitEmptyAsync({ timeout: 0 }).catch(() => {});
      registry.register(buffer, null);
      peak = Math.max(peak, process.memoryUsage.rss() / 2 ** 20);
    }
    await usage();
    return { made: 10_000 * scale, collected, peak };
  },
  async idle() {
    const buffer = new RTEventBuffer();
    const threads = ['fetch', 'fetch', 'awaitFull'].map((method) =>
      new RealtimeThread(call, { args: [buffer, method] }).unref().start(),
    );
    const results = pipeline(new RTEventBuffer())
      .map(identity)
      .forEach(() => {});
    while (threads.some((thread) => thread.getState() !== 'blocked')) await setImmediate();
    // Starting threads and compiling are one-off costs, so the quietest second is the one to judge.
    let share = Infinity;
    for (let second = 0; second < 3; second++) {
      const before = process.cpuUsage();
      await Promise.race([results, RealtimeThread.sleepAsync(1000)]);
      const { user, system } = process.cpuUsage(before);
      share = Math.min(share, (user + system) / 1e6);
    }
    return { share };
  },
};

console.log(JSON.stringify(await measurements[process.argv[2]]()));
process.exit();
