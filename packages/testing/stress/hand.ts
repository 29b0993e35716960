/** A _hand_ is a thread that takes a seat in one round after another. */
import { on } from 'node:events';
import { inspect } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import type { RTEventBuffer } from '../../buffer/index.ts';
import { attachAsync } from '../../codec/index.ts';
import { takeInterrupt, type Words } from '../../memory/index.ts';
import { Ledger } from './ledger.ts';
import type { Plan } from './plan.ts';
import { Seat } from './seat.ts';

export interface Order {
  readonly plan: Plan;
  readonly seat: number;
  readonly buffers: readonly RTEventBuffer[];
  readonly ledger: Words;
}

/** A hand sends one when it has started, and after each order: null, or what it failed with. */
export type Reply = string | null;

/** A hand's task. It runs until it is terminated. */
export async function runHand(port: MessagePort): Promise<void> {
  const reply = (message: Reply): void => port.postMessage(message);
  reply(null);
  for await (const [token] of on(port, 'message')) {
    takeInterrupt(); // It may be left from another round.
    try {
      const { plan, seat, buffers, ledger } = await attachAsync<Order>(token);
      await new Seat(plan, seat, buffers, new Ledger(ledger)).run();
      reply(null);
    } catch (error) {
      reply(inspect(error));
    }
  }
}
