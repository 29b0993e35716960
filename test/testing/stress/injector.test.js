import { Worker } from 'node:worker_threads';
import ava from 'ava';
import {
  Clock,
  CondVar,
  CountDown,
  CyclicBarrier,
  Lock,
  Pool,
  RealtimeThread,
  RTEventBuffer,
  select,
  selectAsync,
  Semaphore,
  share,
  shutdown,
} from 'escapement';
import { injectFaults } from 'escapement/testing';
import { range, rejection, until } from '../../support/helpers.js';
import { startJobWorker } from '../../support/control/job-worker.js';
import { sleep, untilTimeoutIsPending, waitAnHour } from './tasks.js';

const HOUR = 3_600_000;
const me = RealtimeThread.currentThread();
const other = startJobWorker();

const test = ava.serial;

ava.after.always(() => shutdown({ timeout: 0 }));

test('interrupts reach a blocked thread, are counted, and end with stop()', async (t) => {
  const injector = injectFaults([other.thread], { faults: ['interrupt'], seed: 3 });
  for (let i = 0; i < 5; i++) t.is(await other.run('sleep', HOUR), 'RTInterrupted');
  const counts = await injector.stop();
  const pending = Number((await other.run('sleep', 5)) === 'RTInterrupted');
  t.deepEqual([counts, injector.seed], [{ interrupt: 5 + pending, timeout: 0, kill: 0 }, 3]);
  t.deepEqual([await other.run('sleep', 10), await injector.stop()], [undefined, counts]);
  t.throws(() => injector.add(me), { name: 'IllegalStateError' });
});

test('a timeout ends each kind of timed wait as its own timeout would, even on the thread that asked', async (t) => {
  const [held, free] = [new Lock(), new Lock()];
  await other.run('call', held, 'acquire');
  const [empty, full] = [new RTEventBuffer(1), new RTEventBuffer(1)];
  full.post('kept');
  const timeout = { timeout: HOUR };
  const nameOf = async (call) => (await rejection((async () => call())())).name;
  const waits = [
    [() => empty.tryFetch(HOUR), null],
    [() => full.offer(1, HOUR), false],
    [() => select([empty], HOUR), null],
    [() => full.awaitEmpty(HOUR), false],
    [() => new RTEventBuffer(1, free).tryFetch(HOUR), null],
    [() => new RTEventBuffer(1, held).offer(1, HOUR), false],
    [() => held.attempt(HOUR), false],
    [() => new Semaphore(0).attempt(HOUR), false],
    [() => new CountDown(1).attempt(HOUR), false],
    [() => free.run(() => new CondVar(free).timedwait(HOUR)), false],
    ...[
      () => new CyclicBarrier(2).await(HOUR),
      () => other.thread.join(HOUR),
      () => empty.fetchAsync(timeout),
      () => full.postAsync(1, timeout),
      () => selectAsync([empty], timeout),
      () => held.acquireAsync(timeout),
    ].map((call) => [() => nameOf(call), 'TimeoutError']),
  ];
  const injector = injectFaults([], { faults: ['timeout'], interval: 1 });
  injector.add(me);
  for (const [wait, expected] of waits) t.is(await wait(), expected, String(wait));
  t.deepEqual(await injector.stop(), { interrupt: 0, timeout: waits.length, kill: 0 });
  t.deepEqual(full.fetchAll(), ['kept']);
});

test('a timeout leaves sleeps and untimed waits alone, and no timeout is left after stop()', async (t) => {
  const buffer = new RTEventBuffer();
  const injector = injectFaults([me, other.thread], { faults: ['timeout'], interval: 1 });
  const untimed = [other.run('call', buffer, 'fetch'), buffer.fetchAsync()];
  const lasts = (wait) => {
    const before = performance.now();
    wait(20);
    return performance.now() - before >= 20;
  };
  for (let i = 0; i < 10; i++) new CountDown(1).attempt(HOUR);
  t.true(lasts(RealtimeThread.sleep));
  t.true(lasts((ms) => RealtimeThread.sleep(Clock.getRealtimeClock().getTime().add(ms))));
  t.like(await injector.stop(), { timeout: 10 });
  t.true(lasts((ms) => buffer.tryFetch(ms)));
  buffer.postMany([1, 1]);
  t.deepEqual(await Promise.all(untimed), [1, 1]);
});

test('kills reach the targets, however often they are listed, but not a plain thread or a thread that is no target', async (t) => {
  const victims = range(2).map(() => startJobWorker().thread);
  const injector = injectFaults([me, victims[0], victims[0]], { faults: ['kill'], killInterval: 1 });
  t.throws(() => victims[0].join(), { name: 'ThreadDiedError' });
  injector.add(victims[1]);
  await until(() => !victims[1].isAlive());
  t.deepEqual([await injector.stop(), other.thread.isAlive()], [{ interrupt: 0, timeout: 0, kill: 2 }, true]);
});

test("faults reach a pool's present and future workers, and stop() leaves no timeout behind", async (t) => {
  const pool = new Pool({ workers: 1, recycleAfter: { calls: 3 } });
  const interrupter = injectFaults([pool, pool], { faults: ['interrupt'] });
  for (let i = 0; i < 4; i++) t.throws(() => pool.submit(sleep, [HOUR]).get(), { name: 'RTInterrupted' });
  await interrupter.stop();

  const doomed = rejection(pool.run(sleep, [HOUR]));
  await until(() => pool.stats().waitTime.count === 5);
  const killer = injectFaults([], { faults: ['kill'], killInterval: 1 });
  killer.add(pool);
  t.like(await doomed, { name: 'ThreadDiedError' });
  t.deepEqual(await killer.stop(), { interrupt: 0, timeout: 0, kill: 1 });

  // This thread does not turn its event loop, so it first hears of the worker in stop().
  const injector = injectFaults([pool], { faults: ['timeout'], interval: 1 });
  t.false(pool.submit(waitAnHour).get());
  pool.submit(untilTimeoutIsPending).get();
  t.deepEqual(await injector.stop(), { interrupt: 0, timeout: 1, kill: 0 });
  await pool.close();
});

test("faults reach a pool's workers from a thread under another supervisor", async (t) => {
  const pool = new Pool({ workers: 1 });
  const worker = new Worker(new URL('tasks.js', import.meta.url), {
    workerData: { poolToInterrupt: share(pool) },
  });
  t.like(await rejection(pool.run(sleep, [HOUR])), { name: 'RTInterrupted' });
  await Promise.all([worker.terminate(), pool.close()]);
});

test('an injector does not hold up a shutdown, and works after one', async (t) => {
  await other.thread.terminate();
  const before = injectFaults([], { faults: ['interrupt'] });
  await shutdown({ timeout: HOUR });
  await before[Symbol.asyncDispose]();
  const injector = injectFaults([me], { faults: ['timeout'] });
  t.false(new CountDown(1).attempt(HOUR));
  await injector.stop();
});

test('bad arguments are refused', (t) => {
  const cases = [
    [[me], /must be an array/],
    [[[{}]], /into RealtimeThreads/],
    [[[], { fault: [] }], /no option 'fault'/],
    [[[], { faults: 'kill' }], /faults must be an array/],
    [[[], { faults: ['crash'] }], /one of 'interrupt', 'timeout', 'kill'/],
    [[[], { seed: -1 }], /seed must be a whole number from 0/],
    [[[], { interval: 0 }], /interval must be finite and at least 1 ms/],
    [[[], { killInterval: Infinity }], /killInterval must be finite/],
    [[[], { interval: '5' }], /number of milliseconds/],
  ];
  for (const [args, message] of cases) t.throws(() => injectFaults(...args), { message });
});
