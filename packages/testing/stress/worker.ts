/** A worker thread of the stress test. It runs one participant in each round that it is used for. */
import { on } from 'node:events';
import { inspect } from 'node:util';
import type { MessagePort } from 'node:worker_threads';
import type { RTEventBuffer } from '../../buffer/index.ts';
import { attachAsync } from '../../codec/index.ts';
import { takeInterrupt, type Words } from '../../memory/index.ts';
import type { Pool } from '../../pool/index.ts';
import { History } from './history.ts';
import type { Plan } from './plan.ts';
import { Participant } from './participant.ts';
import { type PoolSetup, runCaller } from './pool-calls.ts';

export type WorkerRequest = { readonly participant: number } & (
  | { readonly plan: Plan; readonly buffers: readonly RTEventBuffer[]; readonly history: Words }
  | (PoolSetup & { readonly pool: Pool })
);

/** A worker replies once when it has started, and once after each request: null, or the text of the error that it met. */
export type WorkerReply = string | null;

/** The worker's task. It runs until the thread is terminated. */
export async function runStressWorker(port: MessagePort): Promise<void> {
  const reply = (message: WorkerReply): void => port.postMessage(message);
  reply(null);
  for await (const [token] of on(port, 'message')) {
    takeInterrupt(); // An interrupt may be left over from an earlier round.
    try {
      const request = await attachAsync<WorkerRequest>(token);
      const { participant, history } = request;
      if ('pool' in request) await runCaller(request, participant, request.pool);
      else await new Participant(request.plan, participant, request.buffers, new History(history)).run();
      reply(null);
    } catch (error) {
      reply(inspect(error));
    }
  }
}
