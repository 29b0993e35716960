import { RealtimeThread, RTEventBuffer } from 'escapement';
import { until } from '../helpers.js';
import { puppet } from '../tasks/sync-tasks.js';

/** A thread that makes calls on `targets` when it is told to. */
export function puppetOf(targets, options = {}) {
  const [orders, replies] = [new RTEventBuffer(), new RTEventBuffer()];
  const thread = new RealtimeThread(puppet, { args: [orders, replies, targets], ...options }).start();
  const reply = async () => {
    const { result, error } = (self.last = await replies.fetchAsync());
    return error ?? result;
  };
  const self = {
    thread,
    /** Resolves with the result, or the name of the error. */
    reply,
    send: (...order) => orders.post(order),
    call: (...order) => (orders.post(order), reply()),
    own: (...order) => self.call(null, ...order),
    /** Resolves once it is asleep in the call. */
    async begin(...order) {
      orders.post(order);
      await until(() => orders.isEmpty() && thread.getState() === 'blocked');
      if (!replies.isEmpty()) throw new Error(`${order} did not block: ${JSON.stringify(replies.fetch())}`);
    },
    hasReplied: () => !replies.isEmpty(),
  };
  return self;
}
