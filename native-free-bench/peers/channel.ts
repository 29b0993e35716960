// The MPMC channel of the `multithreading` package, through its blocking calls.
import { runInThisContext } from 'node:vm';
import type { Side } from '../measure.ts';
import { type Message, SLOTS, valueOf } from '../rates/items.ts';

/** spawn() wants a stack frame from its caller, and passes over any with "native" in its path, as all of ours have. */
function withPlainFrame<F>(call: F): F {
  return runInThisContext('(call) => (...args) => call(...args)', { filename: 'file:///caller.js' })(call);
}

export function needsNewerNode(): string | undefined {
  return parseInt(process.versions.node) < 22 ? 'needs Node 22' : undefined;
}

export async function channelOf(kind: 'numbers' | 'messages'): Promise<Side> {
  const { channel, move, shutdown, spawn } = await import('multithreading');
  return {
    async run(count) {
      // The channel keeps objects in memory of this size. Version 0.3 delivers wrong objects once that memory has
      // filled, so each sample gets room for all its objects.
      const size = 2 ** 20 + (kind === 'messages' ? 512 * count : 2 ** 24);
      const [sender, receiver] = channel<number | Message>(SLOTS, { size });
      const args = move(sender.clone(), kind, count, new URL('../rates/items.js', import.meta.url).href);
      const producer = withPlainFrame(spawn)(args, async (out, kind, count, itemsUrl) => {
        const { messageFor } = await import(itemsUrl);
        for (let i = 0; i < count; i++) out.blockingSend(kind === 'numbers' ? i + 0.5 : messageFor(i));
      });
      let correct = 0;
      for (let i = 0; i < count; i++) {
        // The event loop has to turn for the producer to start.
        const got = i === 0 ? await receiver.recv() : receiver.blockingRecv();
        if (got.ok && (typeof got.value === 'number' ? got.value : valueOf(got.value)) === i + 0.5) correct++;
      }
      await producer.join();
      return correct;
    },
    close: async () => shutdown(),
  };
}
