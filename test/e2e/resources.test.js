import { isDeep, runProgram, test } from '../support/harness.js';

async function measure(t, name) {
  // V8 would otherwise grow each thread's young generation by tens of MiB, whenever it saw fit.
  const flags = ['--expose-gc', '--max-semi-space-size=4'];
  const { stdout, stderr } = await runProgram('resources.js', [name, isDeep ? '1' : '0.25'], flags);
  t.is(stderr, '');
  t.log(stdout.trim());
  return JSON.parse(stdout);
}

// In the deep run, a leak of 20 bytes per call would break the heap bound, and a leak of 40 bytes per item would break
// the resident bound. The ordinary run uses a quarter as many calls and items.
for (const name of ['millionItems', 'millionThroughPipeline', 'abandonedCalls']) {
  test(`memory is flat: ${name}`, async (t) => {
    const { rss, heap } = await measure(t, name);
    t.true(heap < 1.5 && rss < 32);
  });
}

test('an unused default buffer is under 256 KiB resident', async (t) => {
  t.true((await measure(t, 'unusedBuffer')).kibEach < 256);
});

test('thousands of dropped buffers are garbage-collected without being closed', async (t) => {
  const { made, collected, peak } = await measure(t, 'droppedBuffers');
  t.true(collected >= made - 1); // The last may still be in a register.
  t.true(peak < (isDeep ? 800 : 500)); // Together they touched 2,500 MiB, or 625.
});

test('blocked threads and an idle pipeline use under 1% of a core', async (t) => {
  t.true((await measure(t, 'idle')).share < 0.01);
});
