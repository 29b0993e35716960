import { RTEventBuffer } from 'escapement';
import { isDeep, range, start, test } from '../support/harness.js';
import { audit, readItem } from './items.js';
import { nearWrap } from '../support/control/counter-wrap.js';
import { fetchLogged, postLogged } from './termination-tasks.js';

const KILLS = isDeep ? 1000 : 32;
const AT_ONCE = 4;

const consumersIn = (first) => (first % (2 * AT_ONCE) === 0 ? 0 : AT_ONCE - 1);

test(`${KILLS} producers and consumers are terminated at arbitrary instants`, async (t) => {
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

  // Every other round has only producers, and then nothing at all may be missing.
  for (let first = 0; first < KILLS; first += AT_ONCE) {
    const ready = new RTEventBuffer();
    const victims = range(AT_ONCE).map((i) => {
      if (i >= consumersIn(first)) return start(postLogged, ready, buffer, first + i, posted);
      logs.push(new Int32Array(new SharedArrayBuffer(2 ** 20)));
      return start(fetchLogged, ready, buffer, logs.at(-1));
    });
    await Promise.all(victims.map(() => ready.fetchAsync()));
    await Promise.all(victims.map((victim) => victim.terminate()));
    for (const victim of victims) t.throws(() => victim.join(), { message: /was terminated/ });
    await buffer.awaitEmptyAsync();
  }
  const whole = Buffer.alloc(maxBytes / 5, 1);
  t.deepEqual(
    range(6).map(() => buffer.offer(whole)),
    [true, true, true, true, true, false],
  );
  t.true(buffer.fetchAll().every((item) => item.equals(whole)));
  buffer.close();

  const lists = logs.map((log) => range(log[0]).map((i) => [log[1 + 2 * i], log[2 + 2 * i]]));
  const seen = audit([await survivor, ...lists]);

  posted.forEach((count, sender) => {
    const numbers = seen.get(sender) ?? new Set();
    const missing = range(count).filter((number) => !numbers.has(number));
    // An item can be lost only if a consumer was terminated while taking it.
    t.true(missing.length <= consumersIn(sender - (sender % AT_ONCE)), `sender ${sender} lost ${missing}`);
    t.true([...numbers].every((number) => number <= count));
  });

  t.true(seen.size > KILLS / 4);
});
