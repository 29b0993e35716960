import { attach, Clock, LayeredSync, Lock, ObservableSync, RealtimeThread, share } from 'escapement';
import { callMethod } from '../support/tasks/handlers.js';
import { run, start, test, until } from '../support/harness.js';
import { startRemoteCaller } from '../support/control/remote-caller.js';

function recorder(log, name) {
  const note =
    (call) =>
    (argument, { thread, time }) =>
      log.push({ name, call, argument, thread, time });
  return { onAcquire: note('acquire'), onRelease: note('release') };
}

const now = () => Clock.getRealtimeClock().getTime().toMillis();

test('observers are a set, called at once, in order, over a snapshot', (t) => {
  const [log, managed] = [[], { close() {} }];
  const sync = new ObservableSync(managed);
  const [a, b, late] = ['a', 'b', 'late'].map((name) => recorder(log, name));
  const mutator = { onAcquire: () => (sync.detach(b), sync.attach(late)) };
  for (const observer of [a, mutator, b, a]) sync.attach(observer);
  const listed = sync.observers();
  const before = now();
  sync.attempt(0);
  attach(share(sync)).release();
  t.deepEqual(
    log.map(({ name, call }) => `${name} ${call}`),
    ['a acquire', 'b acquire', 'a release', 'late release'],
  );
  t.true(
    log.every(
      ({ argument, thread, time }) =>
        argument === managed &&
        thread === RealtimeThread.currentThread() &&
        time > before - 0.01 &&
        time <= now() + 0.01,
    ),
  );
  t.deepEqual(
    [[...listed], [...sync.observers()]],
    [
      [a, mutator, b],
      [a, mutator, late],
    ],
  );
  for (const bad of [null, {}, { onAcquire: 1 }]) t.throws(() => sync.attach(bad), { instanceOf: TypeError });
});

test("observers get other threads' calls through their event loop, until they are detached", async (t) => {
  const [log, sync] = [[], new ObservableSync('account')];
  const [observer, other] = [
    recorder(log, 'main'),
    startRemoteCaller([new LayeredSync(new Lock(), sync)], { name: 'other' }),
  ];
  sync.attach(observer);
  const before = now();
  await other.call(0, 'acquire');
  await other.call(0, 'release');
  const after = now();
  await until(() => log.length === 2);
  t.deepEqual(
    log.map(({ call, argument, thread }) => [call, argument, thread.getName()]),
    [
      ['acquire', 'account', 'other'],
      ['release', 'account', 'other'],
    ],
  );
  t.true(log[0].thread === log[1].thread && log[0].thread instanceof RealtimeThread);
  t.true(before < log[0].time && log[0].time < log[1].time && log[1].time < after);
  start(callMethod, sync, 'acquire').join();
  sync.detach(observer);
  t.is(log.length, 3);
  await other.call(0, 'acquire');
  t.is(log.length, 3);
});

test('all threads share the notification argument', async (t) => {
  const [log, first] = [[], () => {}];
  const sync = new ObservableSync(first);
  t.is(sync.setNotificationArgument({ n: 1 }), first);
  const other = startRemoteCaller([sync]);
  t.deepEqual(await other.call(0, 'setNotificationArgument', { n: 2 }), { n: 1 });
  t.deepEqual(sync.setNotificationArgument(null), { n: 2 });
  t.is(await other.call(0, 'setNotificationArgument', 'three'), null);
  for (const bad of [first, 'x'.repeat(2 ** 16)])
    t.throws(() => sync.setNotificationArgument(bad), { code: 'ERR_NOT_CARRIABLE' });
  sync.attach(recorder(log));
  sync.release();
  t.deepEqual([log[0].argument, sync.getNotificationArgument()], ['three', 'three']);
});

test('what an observer throws is printed, and stops neither the others nor the release', async (t) => {
  const source = `
    import { LayeredSync, Lock, ObservableSync } from 'escapement';
    const [lock, observable] = [new Lock(), new ObservableSync()];
    observable.attach({ onRelease() { throw new Error('boom'); } });
    observable.attach({ onRelease: () => console.log('heard') });
    const sync = new LayeredSync(lock, observable);
    sync.acquire();
    sync.release();
    console.log(lock.isHeld());`;
  const { code, stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', source]);
  t.deepEqual([code, stdout], [0, 'heard\nfalse\n']);
  t.regex(stderr, /onRelease\(\) threw:\nError: boom/);
});

test('the examples measure a lock, and the delay in a buffer', async (t) => {
  const { stdout: lock } = await run(process.execPath, ['build/examples/lock-times/main.js']);
  const rows = [...lock.matchAll(/^holds-(\d)ms: 50 rounds, waited ([\d.]+) ms and held ([\d.]+) ms/gm)];
  t.deepEqual(
    rows.map(([, asked, , held]) => Number(held) >= Number(asked)),
    [true, true, true],
  );
  const { stdout: delay } = await run(process.execPath, ['build/examples/delay-buffer/main.js']);
  const [, mean, worst] = /^200 events, delayed by ([\d.]+) ms on average and ([\d.]+) ms/
    .exec(delay)
    .map(Number);
  t.true(mean >= 1 && worst >= mean);
});
