import { RealtimeThread, RTEventBuffer } from 'escapement';
import { until } from '../helpers.js';
import { serveCalls } from '../tasks/sync-tasks.js';

/** Starts a thread that calls methods of `targets` on request. */
export function startRemoteCaller(targets, options = {}) {
  const [requests, replies] = [new RTEventBuffer(), new RTEventBuffer()];
  const thread = new RealtimeThread(serveCalls, { args: [requests, replies, targets], ...options }).start();
  const reply = async () => {
    const { result, error } = (self.last = await replies.fetchAsync());
    return error ?? result;
  };
  const self = {
    thread,
    /** Resolves with the result, or the name of the error. */
    reply,
    send: (...request) => requests.post(request),
    call: (...request) => (requests.post(request), reply()),
    own: (...request) => self.call(null, ...request),
    /** Sends a request, and resolves once the thread is blocked in the call. */
    async begin(...request) {
      requests.post(request);
      await until(() => requests.isEmpty() && thread.getState() === 'blocked');
      if (!replies.isEmpty()) throw new Error(`${request} did not block: ${JSON.stringify(replies.fetch())}`);
    },
    hasReplied: () => !replies.isEmpty(),
  };
  return self;
}
