import { workerData } from 'node:worker_threads';
import { expose, transferHandlers } from 'comlink';
import { RTEventBuffer } from 'escapement';
import { registerTransferHandler } from 'escapement/interop';
import '../support/tasks/classes.js';

registerTransferHandler(transferHandlers);

expose(
  {
    echo: (value) => value,
    call: (object, method, ...args) => object[method](...args),
    raise(error) {
      throw error;
    },
    make(item) {
      const buffer = new RTEventBuffer();
      buffer.post(item);
      return { nested: [buffer] };
    },
    relay: ({ buffer, port }) => port.postMessage(buffer.fetch()),
  },
  workerData,
);
