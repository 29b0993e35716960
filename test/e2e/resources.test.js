import { runProgram, test } from '../support/harness.js';

async function measure(t, name) {
  // V8 would otherwise grow each thread's young generation by tens of MiB, whenever it saw fit.
  const flags = ['--expose-gc', '--max-semi-space-size=4'];
  const { stdout, stderr } = await runProgram('resources.js', [name], flags);
  t.is(stderr, '');
  t.log(stdout.trim());
  return JSON.parse(stdout);
}

// A leak of 20 bytes a call would break the bound on the heap, and one of 40 bytes an item the bound on the process.
for (const name of ['millionItems', 'millionThroughPipeline', 'abandonedCalls']) {
  test(`memory is flat: ${name}`, async (t) => {
    const { rss, heap } = await measure(t, name);
    t.true(heap < 1.5 && rss < 32);
  });
}

test('an unused default buffer is under 256 KiB resident', async (t) => {
  t.true((await measure(t, 'unusedBuffer')).kibEach < 256);
});

test('10,000 dropped buffers are collected, without being asked', async (t) => {
  const { collected, peak } = await measure(t, 'droppedBuffers');
  t.true(collected >= 9999); // The last may still be in a register.
  t.true(peak < 800); // Together they touched 2,500 MiB.
});

test('blocked threads and an idle pipeline use under 1% of a core', async (t) => {
  t.true((await measure(t, 'idle')).share < 0.01);
});
