/**
 * One end of a link between two of a pool's threads. It is a MessagePort, except for a *foreign* thread, which is one
 * under another supervisor. No port can reach such a thread, so it has a BroadcastChannel, which copies what a port would move.
 */
import {
  BroadcastChannel,
  type MessagePort,
  receiveMessageOnPort,
  type Transferable,
} from 'node:worker_threads';
import { types } from 'node:util';
import { runtimeId } from '../base/index.ts';
import type { Message, ResultMessage } from './messages.ts';

export class Link {
  readonly #port: MessagePort | BroadcastChannel;
  readonly #listener: (message: Message) => void;

  /** The link keeps no thread alive. */
  constructor(port: MessagePort | BroadcastChannel, listener: (message: Message) => void) {
    this.#port = port;
    this.#listener = listener;
    if (port instanceof BroadcastChannel) port.onmessage = (event) => listener((event as MessageEvent).data);
    else port.on('message', listener);
    port.unref();
  }

  static channelOf(poolKey: number, thread: number): BroadcastChannel {
    return new BroadcastChannel(`escapement:pool:${runtimeId}:${poolKey}:${thread}`);
  }

  /** Throws if the message cannot be cloned. */
  post(message: Message): void {
    const port = this.#port;
    const moved = message.type === 'port' ? [message.port] : ((message as ResultMessage).parcel?.moved ?? []);
    if (port instanceof BroadcastChannel) return port.postMessage(message);
    try {
      port.postMessage(message, moved);
    } catch (error) {
      // Node refuses to move some buffers, such as a WebAssembly memory's. Those are copied.
      const ports = moved.filter((each: Transferable) => !types.isArrayBuffer(each));
      if (ports.length === moved.length) throw error;
      port.postMessage(message, ports);
    }
  }

  /** Gives the listener the messages that are waiting, with no turn of the event loop. */
  poll(): void {
    for (let next; (next = receiveMessageOnPort(this.#port as MessagePort)) !== undefined;)
      this.#listener(next.message);
  }

  close(): void {
    this.#port.close();
  }
}
