// Programs with timers and handlers, by name. None calls process.exit(), so each must also end by itself.
import { pbkdf2 } from 'node:crypto';
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import * as api from 'escapement';
import { scheduler } from '../../../dist/internals.js';
import * as tasks from '../../support/tasks/handlers.js';
import { until } from '../../support/helpers.js';

const { AsyncEvent, AsyncEventHandler, BoundAsyncEventHandler, ManualClock, OneShotTimer, PeriodicTimer } =
  api;
const { RealtimeThread, RelativeTime, RTEventBuffer, shutdown } = api;

const define = (fn) => api.task(import.meta.url, fn);
const say = define((text) => console.log(text));
const sayLater = define((text) => (RealtimeThread.sleep(50), console.log(text)));
const startTimer = define(() => void new OneShotTimer(100, handler(say, 'timer')).start());
const startThreads = define(() =>
  [1, 2, 3].forEach(() => new RealtimeThread(sayLater, { args: ['thread'] }).start()),
);
const leaveWork = define((log) => pbkdf2('a', 'b', 20_000, 8, 'sha256', () => log.post('left behind')));
const leaveBlock = define((gate, log) => void setTimeout(() => (log.post('blocking'), tasks.waitRaw(gate))));
const waitForInterrupt = define((log) => {
  log.post(true);
  try {
    RealtimeThread.sleep(Infinity);
  } catch (error) {
    console.log(error.name);
  }
});

/** Fails on its first run only. */
const failOnce = define((how, cells, log) => {
  if (cells[0]++ > 0) return log.post('again');
  if (how === 'throw') throw new RangeError('boom');
  if (how === 'reject') return Promise.reject(new RangeError('boom'));
  if (how === 'exit') process.exit(7);
  for (const retained = []; ;) retained.push(Array.from({ length: 1000 }, Math.random));
});

const abandonSleep = define(async (clock, cells) => {
  if (cells[0]++ > 0) return sayLater('second job');
  await Promise.race([RealtimeThread.sleepAsync(new RelativeTime(100, 0, clock)), 0]);
});

/** The scheduler worker's thread id, which is the first of the scheduler's global words. */
const schedulerId = () => Atomics.load(scheduler.globals, 0);
const words = (count = 1) => new Int32Array(new SharedArrayBuffer(4 * count));
const handler = (task, ...args) => new AsyncEventHandler(task, { args });
const fromModule = (name, Kind = AsyncEventHandler, options = {}) =>
  new Kind(api.task.from(new URL(`../fixtures/${name}.js`, import.meta.url)), { name, ...options });
const fire = (target) => (target.getAndIncrementPendingFireCount(), target);
const done = (target, count = 1) => until(() => target.getStats().completed >= count);
const errorMessageOf = (promise) =>
  promise.then(
    () => 'no error',
    ({ message }) => message,
  );

/** Shows that an ordinary handler of the normal band runs. */
async function runOtherHandler() {
  await done(fire(handler(say, 'others go on')));
}

async function inWorker(role, value) {
  const worker = new Worker(new URL(import.meta.url), { workerData: { role, token: api.share(value) } });
  const [token] = await once(worker, 'message');
  return [worker, api.attach(token)];
}

const ROLES = {
  async leadThenWait() {
    await handler(say, 'unused').ready();
    parentPort.postMessage(api.share(null));
    await once(parentPort, 'message');
  },
  async ownTimer(log) {
    const ticker = handler(tasks.note, log, 'tick', null);
    await ticker.ready();
    parentPort.postMessage(api.share(new PeriodicTimer(null, 20, ticker).start()));
  },
  async longJob([gate, passed]) {
    const target = fire(handler(tasks.relay, gate, passed));
    await until(() => target.getPendingFireCount() === 0);
    parentPort.postMessage(api.share(null));
  },
  alone() {
    new OneShotTimer(50, handler(say, 'in a worker')).start();
    parentPort.postMessage(api.share(null));
  },
  async fireOnMessage(event) {
    parentPort.postMessage(api.share(null));
    await once(parentPort, 'message');
    event.fire();
  },
};

const PROGRAMS = {
  nothingStarts() {
    const clock = new ManualClock();
    const target = new AsyncEventHandler(say, { args: ['never'], release: new api.PeriodicParameters(1) });
    new OneShotTimer(1, clock).getFireTime();
    const event = new AsyncEvent();
    event.addHandler(
      AsyncEventHandler.local(() => console.log('local', schedulerId(), target.getPriority())),
    );
    event.fire();
  },
  fired: () => fire(handler(sayLater, 'ran')),
  timer: () => new OneShotTimer(200, new BoundAsyncEventHandler(sayLater, { args: ['ran'] })).start(),
  stoppedByHandler() {
    let runs = 0;
    const timer = new PeriodicTimer(
      null,
      5,
      AsyncEventHandler.local(() => ++runs === 3 && console.log(timer.stop())),
    );
    timer.start();
  },
  unrefTimer: () => new PeriodicTimer(1e6, 1, handler(say, 'never')).start().unref(),
  unrefHandler: () => fire(handler(tasks.sleepFor, Infinity).unref()),
  refAgain: () => new OneShotTimer(200, handler(say, 'ran')).unref().start().ref(),
  manualTimer: () => new PeriodicTimer(null, 1, new ManualClock(), handler(say, 'ran')).start(),
  timerFromThread: () => new RealtimeThread(startTimer).start(),
  threadsFromHandler: () => fire(handler(startThreads)),
  heldByManualGroup() {
    const group = new api.ProcessingGroupParameters(null, new RelativeTime(1, 0, new ManualClock()), 1);
    fire(fire(new AsyncEventHandler(tasks.burnCpu, { args: [30], group })));
  },
  async abandonedSleep() {
    const target = handler(abandonSleep, new ManualClock(), words());
    await done(fire(target));
    target.setPriority(15);
    RealtimeThread.sleep(30);
    fire(target);
  },
  leftOnThreadPool() {
    const log = new RTEventBuffer();
    fire(handler(leaveWork, log));
    console.log(log.fetch());
  },

  mainNeverYields() {
    const [log, counts] = [new RTEventBuffer(), words()];
    const timer = new PeriodicTimer(null, 1, handler(tasks.count, counts)).start();
    new OneShotTimer(
      1,
      new BoundAsyncEventHandler(tasks.note, { args: [log, 'while blocked', null] }),
    ).start();
    console.log(log.fetch());
    for (const before = Atomics.load(counts, 0); Atomics.load(counts, 0) < before + 5;);
    console.log('while busy', timer.stop());
  },

  async shutdownAndAgain() {
    const log = new RTEventBuffer();
    const [timer, sayer] = [new PeriodicTimer(1e6, 1).start(), handler(say, 'ran')];
    fire(handler(waitForInterrupt, log));
    await log.fetchAsync();
    const closing = shutdown();
    console.log(await errorMessageOf((async () => timer.start())()));
    await closing;
    console.log(timer.isRunning());
    fire(sayer);
    await shutdown();
    fire(
      AsyncEventHandler.local(
        async () => (await done(fire(sayer), 2), await shutdown({ timeout: Infinity })),
      ),
    );
  },

  failures(how, Kind) {
    api.configure({ maxHeapBytes: 2 ** 25 });
    const log = new RTEventBuffer();
    const target = new api[Kind](failOnce, { args: [how, words(), log], name: 'sub"ject' });
    fire(fire(target));
    console.log(log.fetch(), target.getStats().failures); // The lane is replaced while this thread is blocked.
    return runOtherHandler();
  },
  lastRunExits: () => fire(handler(failOnce, 'exit', words(), null)),
  failsOften() {
    const target = AsyncEventHandler.local(() => Promise.reject(new Error('boom')));
    for (let i = 0; i < 150; i++) fire(target);
  },

  async badModule(name) {
    await handler(say, 'first').ready();
    const target = fromModule(name);
    if (name === 'exits-at-load') console.log(await errorMessageOf(target.ready()));
    if (name === 'exits-after-load') {
      while ((await errorMessageOf(target.ready())) === 'no error') await RealtimeThread.sleepAsync(10);
    }
    await runOtherHandler();
  },
  async hangingModule() {
    await handler(say, 'first').ready();
    new AsyncEvent().addHandler(fromModule('never-loads'));
    await handler(tasks.count, words()).ready();
    await runOtherHandler();
  },
  async awaitingModule() {
    const channel = new BroadcastChannel('loading');
    const event = new AsyncEvent();
    event.addHandler(fromModule('awaits-at-load'));
    await once(channel, 'message');
    channel.close();
    await handler(say, 'unused').ready();
    await done(fire(fire(handler(startTimer))), 2);
    return event; // Until here, it must not be collected.
  },
  async boundModule() {
    await Promise.all([
      handler(say, 'unused').ready(),
      fromModule('says-loaded', BoundAsyncEventHandler).ready(),
    ]);
    await handler(tasks.count, words()).ready();
  },
  async blockedBand() {
    api.configure({ lanes: 1 });
    const [gate, log] = [words(2), new RTEventBuffer()];
    const urgent = fire(new AsyncEventHandler(leaveBlock, { args: [gate, log], priority: 40 }));
    log.fetch();
    await done(fire(urgent), 2);
    await runOtherHandler();
  },
  async lanesCannotStart(Kind) {
    const target = fire(new api[Kind](say, { args: ['never'] }));
    console.log(await errorMessageOf(target.ready()), target.getPendingFireCount());
  },
  async schedulerDies(times) {
    const counts = words();
    const timer = new PeriodicTimer(null, 5, handler(tasks.count, counts)).start();
    for (let death = 0; death < Number(times); death++) {
      await until(() => Atomics.exchange(counts, 0, 0) > 0 && schedulerId() !== 0);
      const id = schedulerId();
      process.env.CRASH_SCHEDULER = String(death);
      await until(() => schedulerId() !== id || scheduler.hasFailed());
    }
    if (scheduler.hasFailed())
      return console.log(await errorMessageOf((async () => new OneShotTimer(1).start())()));
    timer.stop();
    new OneShotTimer(1, handler(say, 'timers go on')).start();
  },

  workerAlone: () => inWorker('alone'),
  async workerLedFirst(ending) {
    const [worker] = await inWorker('leadThenWait');
    const [gate, passed] = [new RTEventBuffer(), new RTEventBuffer()];
    const target = handler(tasks.relay, gate, passed);
    await target.ready();
    fire(fire(target));
    await until(() => target.getPendingFireCount() === 1);
    if (ending === 'terminate') await worker.terminate();
    else await (worker.postMessage(0), once(worker, 'exit'));
    gate.postMany([1, 2]);
    console.log(passed.fetch(), passed.fetch());
  },
  async workerFinishesItsJob() {
    const [gate, passed] = [new RTEventBuffer(), new RTEventBuffer()];
    await inWorker('longJob', [gate, passed]);
    await handler(say, 'unused').ready();
    await RealtimeThread.sleepAsync(2500); // Longer than a worker that is exiting waits for its lanes.
    gate.post('finished');
    console.log(passed.fetch());
  },
  async timerOutlivesWorker() {
    const log = new RTEventBuffer(4096);
    const [worker, timer] = await inWorker('ownTimer', log);
    new OneShotTimer(1).start();
    await once(worker, 'exit');
    log.flush();
    console.log(log.fetch(), timer.stop());
  },
  async workerFiresAfterShutdown() {
    const event = new AsyncEvent();
    event.addHandler(handler(say, 'never'));
    const [worker] = await inWorker('fireOnMessage', event);
    await shutdown();
    worker.postMessage(0);
  },
};

if (isMainThread) await PROGRAMS[process.argv[2]](...process.argv.slice(3));
else if (workerData?.role !== undefined) await ROLES[workerData.role](api.attach(workerData.token));
