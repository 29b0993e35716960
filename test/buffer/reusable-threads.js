// Threads that are reused for one call after another, because starting a thread is most of the cost of a test step.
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
let started = 0;

async function takeThread() {
  idle = idle.filter(({ thread }) => thread.isAlive());
  if (idle.length > 0) return idle.pop();
  const channel = new BroadcastChannel(`reusable thread ${started++}`);
  channel.unref();
  const thread = new RealtimeThread(serve, { args: [channel.name] }).start();
  await once(channel, 'message');
  return { thread, channel };
}

/**
 * Calls a method on another thread, under `trap` unless it is null. Returns an object that behaves like a
 * RealtimeThread whose only task is that call.
 */
export async function callElsewhere(trap, ...call) {
  const { thread, channel } = await takeThread();
  let outcome;
  const finished = once(channel, 'message').then(([{ data }]) => {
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
    joinAsync: () => finished.then(join),
    getState: () => (outcome === undefined ? thread.getState() : 'ended'),
    interrupt: () => thread.interrupt(),
    terminate: () => (channel.close(), thread.terminate()),
  };
}
