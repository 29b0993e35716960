// The MPMC channel of the `multithreading` package, through its blocking calls. It finds its caller by leaving out the
// stack frames that have its name, so this file must not be called after it.
import type { Side } from '../measure.ts';
import { type Message, SLOTS, valueOf } from '../rates/items.ts';

export function needsNewerNode(): string | undefined {
  return parseInt(process.versions.node) < 22 ? 'needs Node 22' : undefined;
}

export async function channelOf(kind: 'numbers' | 'messages'): Promise<Side> {
  const { channel, move, shutdown, spawn } = await import('multithreading');
  // The items live in a heap of this size, which it compacts when it is full.
  const [sender, receiver] = channel<number | Message>(SLOTS, { size: 2 ** 24 });
  return {
    async run(count) {
      const producer = spawn(move(sender.clone(), kind, count), async (out, kind, count) => {
        const { messageFor } = await import('../rates/items.ts');
        for (let i = 0; i < count; i++) out.blockingSend(kind === 'numbers' ? i + 0.5 : messageFor(i));
      });
      let right = 0;
      for (let i = 0; i < count; i++) {
        // The event loop has to turn for the producer to start.
        const got = i === 0 ? await receiver.recv() : receiver.blockingRecv();
        if (got.ok && (typeof got.value === 'number' ? got.value : valueOf(got.value)) === i + 0.5) right++;
      }
      await producer.join();
      return right;
    },
    close: async () => shutdown(),
  };
}
