// Programs whose workers have something to do as they end. The first argument picks one.
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import {
  AsyncEvent,
  AsyncEventHandler,
  BoundAsyncEventHandler,
  currentSignal,
  onThreadEnd,
  pipeline,
  RealtimeThread,
  RTEventBuffer,
  shutdown,
  task,
} from 'escapement';
import { registerFailing, writeSlowly } from '../../support/tasks/ending-tasks.js';
import { leaveReadLoops } from '../../threads/ending-tasks.js';

const here = import.meta.url;
const [name, argument] = process.argv.slice(2);

const sayAtEnd = (text) => onThreadEnd(async () => console.log(await text));

let registered = false;
const say = task(here, () => (registered ||= (sayAtEnd('cleaned'), true)));
const failAtEnd = task(here, () => (registered ||= (registerFailing('boom'), true)));
const write = task(here, (file) => writeSlowly(file, 200));
const awaitTimer = task(here, (log) => (log.post('started'), sleep(1e9, null, { signal: currentSignal() })));
const measured = task(here, function measuredTask() {});

function fire(job, Kind = AsyncEventHandler, ...args) {
  const event = new AsyncEvent();
  event.addHandler(new Kind(job, { args }));
  event.fire();
}

const abandon = (stage) =>
  pipeline(new Array(1e4).fill(1)).map(stage, { workers: 1 })[Symbol.asyncIterator]().next();

const programs = {
  main() {
    currentSignal();
    sayAtEnd('first');
    sayAtEnd('second');
    setTimeout(() => console.log('timer'), 1);
  },
  worker: () => new Worker(new URL(here), { argv: ['main'], workerData: 'run' }),
  mainExits() {
    onThreadEnd(() => console.log('cleaned'));
    process.exit();
  },
  lane() {
    process.on('beforeExit', () => console.log('beforeExit'));
    fire(say);
  },
  boundLane: () => fire(say, BoundAsyncEventHandler),
  laneOfWorker: () => new Worker(new URL(here), { argv: ['boundLane'], workerData: 'run' }),
  laneWrites: () => fire(write, AsyncEventHandler, argument),
  threadReads: () => new RealtimeThread(leaveReadLoops, { args: [argument] }).start(),
  laneReads: () => fire(leaveReadLoops, AsyncEventHandler, argument, ['promises']),
  exitsAfterBeforeExit() {
    fire(say);
    process.once('beforeExit', () => setImmediate(() => setTimeout(() => process.exit(), 2)));
  },
  abandonedPipeline: () => abandon(say),
  async abortedByShutdown() {
    const log = new RTEventBuffer();
    new RealtimeThread(awaitTimer, { args: [log] }).start();
    log.fetch();
    await shutdown({ timeout: Infinity });
  },

  failsOnMain: () => registerFailing('boom'),
  failsOnLane: () => fire(failAtEnd),
  failsUnjoined: () => new RealtimeThread(failAtEnd).start(),
  failsAbandoned: () => abandon(failAtEnd),
  asyncAtExit() {
    onThreadEnd(async () => {});
    process.exit();
  },

  async measured() {
    fire(measured);
    await pipeline([1]).map(measured, { workers: 1 }).toArray();
    for await (const result of pipeline(new Array(1e4).fill(1)).map(measured, { workers: 1 }))
      if (!result) break;
  },
};

if (isMainThread || workerData === 'run') await programs[name]();
