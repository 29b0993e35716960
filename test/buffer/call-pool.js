// Threads that are used again for one call after another, since starting one is most of what a step costs.
import { once } from 'node:events';
import { BroadcastChannel } from 'node:worker_threads';
import { attach, RealtimeThread, share, task } from 'escapement';
import { withTrap } from '../support/control/atomic-breakpoint.js';

const serve = task(import.meta.url, (name) => {
  const channel = new BroadcastChannel(name);
  channel.onmessage = ({ data }) => {
    const [trap, object, method, ...args] = attach(data);
    const call = () => object[method](...args);
    RealtimeThread.interrupted();
    try {
      channel.postMessage({ result: trap === null ? call() : withTrap(trap, call) });
    } catch ({ code, stack }) {
      channel.postMessage({ error: { code, stack } });
    }
  };
  channel.postMessage('ready');
  return new Promise(() => setInterval(() => {}, 2 ** 30));
});

let idle = [];
let hired = 0;

async function hire() {
  idle = idle.filter(({ thread }) => thread.isAlive());
  if (idle.length > 0) return idle.pop();
  const channel = new BroadcastChannel(`stand-in ${hired++}`);
  channel.unref();
  const thread = new RealtimeThread(serve, { args: [channel.name] }).start();
  await once(channel, 'message');
  return { thread, channel };
}

/** Calls a method on another thread, in `trap` unless that is null. The answer acts as a thread with that one task. */
export async function callElsewhere(trap, ...call) {
  const { thread, channel } = await hire();
  let outcome;
  const over = once(channel, 'message').then(([{ data }]) => {
    outcome = data;
    idle.push({ thread, channel });
  });
  channel.postMessage(share([trap, ...call]));
  const join = () => {
    if ('error' in outcome) throw Object.assign(new Error('The call threw.'), outcome.error);
    return outcome.result;
  };
  return {
    join,
    joinAsync: () => over.then(join),
    getState: () => (outcome === undefined ? thread.getState() : 'ended'),
    interrupt: () => thread.interrupt(),
    terminate: () => (channel.close(), thread.terminate()),
  };
}
