import { AsyncEventHandler, OneShotTimer, pipeline, RealtimeThread } from 'escapement';
import { square } from './work.mjs';

const job = pipeline([2, 3]).map(square);
const handler = new AsyncEventHandler(square, { args: [1], priority: 30 });
new OneShotTimer(0, handler).start();
console.log(
  `${await job.toArray()} ${new RealtimeThread(square, { args: [4], priority: 10 }).start().join()}`,
);
await handler.ready();
