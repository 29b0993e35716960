// The other thread of the postMessage peer. Requests come from its parent, and items use a port of their own.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { blockFor, messageFor, pointFor } from '../rates/items.ts';

const { job, port } = workerData as { job: PortJob; port: MessagePort };

const sender = (itemFor: (i: number) => unknown) => (count: number) => {
  for (let i = 0; i < count; i++) port.postMessage(itemFor(i));
};

const jobs = {
  numbers: sender((i) => i + 0.5),
  messages: sender(messageFor),
  points: sender(pointFor),
  blocks: sender(blockFor),
  echo(): void {
    if (port.listenerCount('message') === 0) port.on('message', (ping) => port.postMessage(ping + 0.5));
  },
  polledEcho(count: number): void {
    for (let i = 0; i < count; i++) {
      let ping;
      while ((ping = receiveMessageOnPort(port)) === undefined);
      port.postMessage(ping.message + 0.5);
    }
  },
};

export type PortJob = keyof typeof jobs;

parentPort!.on('message', jobs[job]);
