// The postMessage side of each case: what runs on the other thread.
import { parentPort, workerData } from 'node:worker_threads';
import { messageFor } from './message.ts';

const port = parentPort!;

const jobs = {
  numbers(count: number): void {
    for (let i = 0; i < count; i++) port.postMessage(i + 0.5);
  },
  messages(count: number): void {
    for (let i = 0; i < count; i++) port.postMessage(messageFor(i));
  },
  echo(ping: number): void {
    port.postMessage(ping + 0.5);
  },
};

export type PeerJob = keyof typeof jobs;

port.on('message', jobs[workerData as PeerJob]);
