import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type Endpoint, type Remote, wrap } from 'comlink';
import type { ControlPlane } from './protocol.ts';

/** Wraps a port for comlink. From Node 22, a port's own `addEventListener` loads all of `fetch` to make its first event. */
export function endpoint(port: MessagePort): Endpoint {
  const listeners = new Map<unknown, (data: unknown) => void>();
  return {
    postMessage: (message, moved) => port.postMessage(message, moved as never),
    addEventListener(_, listener) {
      listeners.set(listener, (data) => (listener as (event: object) => void)({ data, origin: '' }));
      port.on('message', listeners.get(listener)!);
    },
    removeEventListener: (_, listener) => void port.off('message', listeners.get(listener)!),
  };
}

/** Synchronously delivers a port's queued messages to its listeners. */
export function deliverNow(port: MessagePort): void {
  for (let next; (next = receiveMessageOnPort(port)) !== undefined;) port.emit('message', next.message);
}

export function connect(port: MessagePort): Remote<ControlPlane> {
  const plane = wrap<ControlPlane>(endpoint(port));
  port.unref(); // comlink's listener would keep the thread alive.
  return plane;
}
