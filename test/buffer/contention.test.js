import { runContention } from './contention.js';
import { isDeep, run, test } from '../support/harness.js';

const MIXED = ['blocking', 'async', 'blocking', 'async'];
const CANCELLING = ['blocking', 'timed', 'aborted', 'asyncTimed'];

const WORKLOADS = {
  'blocking and async': { producers: MIXED, consumers: MIXED },
  'batches and select': { producers: MIXED, consumers: ['batch', 'select', 'all', 'blocking'] },
  'timeouts, aborts and interrupts': { producers: CANCELLING, consumers: CANCELLING, interrupts: true },
  'short of bytes': { producers: MIXED, consumers: MIXED, options: { maxBytes: 45_000 } },
};

for (const capacity of isDeep ? [1, 3, 1024] : [3, 1024]) {
  const count = (capacity === 1024 ? 2500 : 400) * (isDeep ? 5 : 1);
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    test(`4 to 4, capacity ${capacity}, ${name}: exactly once and in order, across the wrap`, async (t) => {
      t.deepEqual(await runContention({ ...workload, capacity, count }), [count, count, count, count]);
    });
  }

  test(`SPSC, capacity ${capacity}: exactly once and in order, across the wrap`, async (t) => {
    for (const [producer, consumer] of [
      ['blocking', 'async'],
      ['aborted', 'timed'],
      ['timed', 'all'],
    ]) {
      const workload = {
        producers: [producer],
        consumers: [consumer],
        options: { topology: 'spsc', maxBytes: 90_000 },
      };
      t.deepEqual(await runContention({ ...workload, capacity, count, interrupts: true }), [count]);
    }
  });

  (process.platform === 'linux' ? test : test.skip)(
    `4 to 4, capacity ${capacity}, on one core`,
    async (t) => {
      const workload = JSON.stringify({ producers: MIXED, consumers: MIXED, capacity, count });
      const core = (await run('taskset', ['-cp', String(process.pid)])).stdout.match(/: (\d+)/)[1];
      t.deepEqual(
        await run('taskset', ['-c', core, process.execPath, 'test/buffer/contention-program.js', workload]),
        {
          code: 0,
          stdout: `${[count, count, count, count]}\n`,
          stderr: '',
        },
      );
    },
  );
}
