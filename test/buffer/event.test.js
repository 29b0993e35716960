import { codecs, OwnerError, RealtimeThread, RTEvent, RTEventBuffer } from 'escapement';
import { Reading } from '../support/tasks/classes.js';
import { rejection, start, test } from '../support/harness.js';
import { call } from '../support/tasks/common.js';

const me = RealtimeThread.currentThread();
const notOwner = { instanceOf: OwnerError, code: 'ERR_NOT_OWNER' };

test('the creator owns an event, then the buffer, then the fetcher', (t) => {
  const buffer = new RTEventBuffer();
  const event = new RTEvent({ n: 1 }, { source: 'sensor', timestamp: 12.5 });
  t.is(event.getOwner(), me);
  buffer.post(event);
  t.is(event.getOwner(), buffer);
  t.throws(() => buffer.post(event), notOwner);
  t.throws(() => new RTEventBuffer().tryPost(event), notOwner);

  const fetched = buffer.fetch();
  t.deepEqual([fetched.data, fetched.getSource(), fetched.getMillis()], [{ n: 1 }, 'sensor', 12.5]);
  t.is(fetched.getOwner(), me);
  t.true(buffer.offer(fetched));
});

test('a refused post leaves the owner as it was', async (t) => {
  const [full, closed, numbers] = [
    new RTEventBuffer(1),
    new RTEventBuffer(),
    new RTEventBuffer(1, { codec: codecs.f64 }),
  ];
  const event = new RTEvent(1);
  full.post(0);
  closed.close();
  t.is(full.tryPost(event, 1), event);
  t.throws(() => closed.post(event));
  t.throws(() => numbers.post(event), { instanceOf: TypeError });
  const pending = rejection(full.postAsync(event, { timeout: 1 }));
  await t.throwsAsync(full.postAsync(event), notOwner);
  t.is(event.getOwner(), full);
  await pending;
  t.is(event.getOwner(), me);
});

test('an event without an owner can be sent again and again', (t) => {
  const buffer = new RTEventBuffer();
  const event = new RTEvent('tick', { owner: null });
  buffer.postMany([event, event]);
  t.deepEqual(
    [event, ...buffer.fetchAll()].map((each) => each.getOwner()),
    [null, null, null],
  );
});

test("another thread's event cannot be posted", (t) => {
  const owner = new RealtimeThread(call);
  t.throws(() => new RTEventBuffer().post(new RTEvent(1, { owner })), notOwner);
});

test('a shareable subclass keeps its class, fields and time through another thread', (t) => {
  const buffer = new RTEventBuffer();
  const reading = new Reading(21, '°C');
  t.true(Math.abs(reading.getMillis() - Date.now()) < 60_000);
  buffer.post(reading);
  const back = start(call, buffer, 'fetch').join();
  t.true(back instanceof Reading);
  t.deepEqual(
    [back.data, back.unit, back.getSource(), back.getMillis()],
    [21, '°C', 'probe', reading.getMillis()],
  );
});

test('bad options', (t) => {
  for (const options of [{ timestamp: NaN }, { owner: 'me' }, { time: 1 }]) {
    t.throws(() => new RTEvent(1, options), { instanceOf: TypeError });
  }
});
