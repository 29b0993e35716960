import { ESLint } from 'eslint';
import * as api from 'escapement';
import * as analysis from 'escapement/analysis';
import * as testing from 'escapement/testing';
import { root, run, slow, test } from '../support/harness.js';

test('the package exports what it means to keep', (t) => {
  const errors = [
    'BufferClosedError',
    'IllegalStateError',
    'QueueFullError',
    'OwnerError',
    'RTInterrupted',
    'ThreadDiedError',
    'TimeoutError',
    'ArrivalTimeQueueOverflowException',
    'MITViolationException',
    'UnknownHappeningException',
    'OwnerDiedError',
    'DeadlockError',
    'BrokenBarrierError',
  ];
  const classes = [
    'RTEvent RTEventBuffer RealtimeThread Pool Future',
    'Lock Synchronized Semaphore CountDown CondVar CyclicBarrier LayeredSync ObservableSync',
    'HighResolutionTime AbsoluteTime RelativeTime Clock CpuClock ManualClock',
    'AsyncEvent AsyncEventHandler BoundAsyncEventHandler Timer OneShotTimer PeriodicTimer',
    'Scheduler PriorityScheduler EDFScheduler PriorityParameters MemoryParameters ProcessingGroupParameters',
    'ReleaseParameters PeriodicParameters AperiodicParameters SporadicParameters',
  ].flatMap((names) => names.split(' '));
  const rest =
    'adopt attach capabilities codecs configure currentSignal dump move onThreadEnd pipeline registerHappening select selectAsync share shareable shutdown task'.split(
      ' ',
    );
  t.deepEqual(Object.keys(api).sort(), [...errors, ...classes, ...rest].sort());
  t.deepEqual(
    classes.map((name) => api[name].name ?? name),
    classes,
  );
  t.deepEqual(Object.keys(analysis), ['analyze']);
  t.deepEqual(Object.keys(testing), ['ScenarioError', 'explore', 'injectFaults', 'scenario']);
});

slow(test)('the published types infer arguments and results, and reject misuse', async (t) => {
  const { code, stdout } = await run(process.execPath, [
    'node_modules/typescript/bin/tsc',
    '-p',
    'test/types',
  ]);
  t.deepEqual([code, stdout], [0, '']);
});

test('the linter enforces the layers, named exports and the one atomics module', async (t) => {
  const eslint = new ESLint({ cwd: root });
  const brokenRules = async (file, code) =>
    (await eslint.lintText(code, { filePath: `packages/${file}` }))[0].messages.map(({ ruleId }) => ruleId);
  for (const [file, path] of [
    ['buffer/sample.ts', '../memory/index.ts'],
    ['buffer/sample.ts', './ring/ring.ts'],
    ['buffer/ring/sample.ts', '../../sync/index.ts'],
    ['scheduler/lanes/sample.ts', '../jobs/job.ts'],
  ]) {
    t.deepEqual(await brokenRules(file, `import '${path}';`), [], path);
  }
  for (const [file, path] of [
    ['buffer/sample.ts', '../threads/index.ts'],
    ['buffer/sample.ts', '../memory/atomics.ts'],
    ['buffer/sample.ts', 'escapement'],
    ['buffer/ring/sample.ts', '../../scheduler/index.ts'],
    ['sync/sample.ts', '../scheduler/index.ts'],
    ['scheduler/jobs/sample.ts', '../lanes/run-job.ts'],
    ['scheduler/jobs/sample.ts', '../handler.ts'],
    ['diagnostics/report/sample.ts', '../dump/index.ts'],
    ['unlisted/sample.ts', '../base/index.ts'],
  ]) {
    for (const code of [`import '${path}';`, `await import('${path}');`, `export { x } from '${path}';`])
      t.deepEqual(await brokenRules(file, code), ['escapement/layers'], `${file}: ${code}`);
  }
  t.deepEqual(await brokenRules('buffer/index.ts', "export * from './buffer.ts';"), ['no-restricted-syntax']);
  t.deepEqual(await brokenRules('buffer/sample.ts', 'Atomics.notify(new Int32Array(1), 0);'), [
    'no-restricted-globals',
  ]);
});
