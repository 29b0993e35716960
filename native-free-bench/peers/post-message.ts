// postMessage, received in either way: by the event, or by polling receiveMessageOnPort, which blocks the event loop.
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import type { Side } from '../measure.ts';
import { isBlock, valueOf, valueOfPoint } from '../rates/items.ts';
import type { PortJob } from './post-message-worker.ts';

const isNumber = (item: number, i: number): boolean => item === i + 0.5;

const CHECKS: Record<PortJob, (item: never, i: number) => boolean> = {
  numbers: isNumber,
  messages: (item, i) => valueOf(item) === i + 0.5,
  points: (item, i) => valueOfPoint(item) === i + 0.5,
  blocks: isBlock,
  echo: isNumber,
  polledEcho: isNumber,
};

export function postMessages(job: PortJob, receiver: 'event' | 'poll'): Side {
  const { port1: port, port2 } = new MessageChannel();
  const worker = new Worker(new URL('./post-message-worker.js', import.meta.url), {
    workerData: { job, port: port2 },
    transferList: [port2],
  });
  const [isCorrect, pings] = [CHECKS[job], job === 'echo' || job === 'polledEcho'];

  function poll(count: number): number {
    let correct = 0;
    for (let i = 0; i < count; i++) {
      if (pings) port.postMessage(i);
      let received;
      while ((received = receiveMessageOnPort(port)) === undefined);
      if (isCorrect(received.message as never, i)) correct++;
    }
    return correct;
  }

  const listen = (count: number): Promise<number> =>
    new Promise((resolve) => {
      let [seen, correct] = [0, 0];
      port.on('message', function onMessage(item) {
        if (isCorrect(item as never, seen++)) correct++;
        if (seen === count) resolve((port.off('message', onMessage), correct));
        else if (pings) port.postMessage(seen);
      });
      if (pings) port.postMessage(0);
    });

  const receive = receiver === 'poll' ? poll : listen;
  return { run: (count) => (worker.postMessage(count), receive(count)), close: () => worker.terminate() };
}
