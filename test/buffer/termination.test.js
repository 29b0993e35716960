import { RTEventBuffer } from 'escapement';
import { range, start, test } from '../support/harness.js';
import { audit, readItem } from '../support/items.js';
import { nearWrap } from '../support/rotate.js';
import { fetchLogged, postLogged } from '../support/victims.js';

const KILLS = 1000;
const AT_ONCE = 4;

test('a thousand producers and consumers are terminated at arbitrary instants', async (t) => {
  t.timeout(400_000);
  const maxBytes = 150_000;
  const buffer = nearWrap(new RTEventBuffer(5, { maxBytes }), 1000);
  const posted = new Int32Array(new SharedArrayBuffer(4 * KILLS));
  const logs = [];
  const survivor = (async () => {
    const got = [];
    for await (const item of buffer) got.push(readItem(item));
    return got;
  })();

  // Each round has both kinds, so a victim is always in the thick of it.
  for (let first = 0; first < KILLS; first += AT_ONCE) {
    const ready = new RTEventBuffer();
    const victims = range(AT_ONCE).map((i) => {
      if (i % 2 === 0) return start(postLogged, ready, buffer, first + i, posted);
      logs.push(new Int32Array(new SharedArrayBuffer(2 ** 20)));
      return start(fetchLogged, ready, buffer, logs.at(-1));
    });
    await Promise.all(victims.map(() => ready.fetchAsync()));
    await Promise.all(victims.map((victim) => victim.terminate()));
    for (const victim of victims) t.throws(() => victim.join(), { message: /was terminated/ });
  }

  await buffer.awaitEmptyAsync();
  const whole = Buffer.alloc(maxBytes / 5, 1);
  t.deepEqual(
    range(6).map(() => buffer.offer(whole)),
    [true, true, true, true, true, false],
  );
  t.true(buffer.fetchAll().every((item) => item.equals(whole)));
  buffer.close();

  const lists = logs.map((log) => range(log[0]).map((i) => [log[1 + 2 * i], log[2 + 2 * i]]));
  const seen = audit([await survivor, ...lists]);
  let missing = 0;
  posted.forEach((count, sender) => {
    const numbers = seen.get(sender) ?? new Set();
    missing += range(count).filter((number) => !numbers.has(number)).length;
    t.true([...numbers].every((number) => number <= count));
  });
  // Only an item that a consumer was taking can go with it.
  t.true(missing <= logs.length, `${missing} items are missing`);
  t.true(seen.size > KILLS / 4);
});
