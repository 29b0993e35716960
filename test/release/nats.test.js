/**
 * Today's client and server must each hold the conversations that a release's client and server had, as recorded in nats/.
 * The test plays one side from the record, and compares what the other side sends with the record, byte for byte.
 *
 * To record the built package as a release: npx ava test/release/nats.test.js -- --record
 */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ava from 'ava';
import { test } from '../nats/harness.js';
import { CONVERSATIONS } from './nats-conversations.js';
import { masker, openClient, openServer, queueOfServer, sectionsOf, typeOf } from './nats-peers.js';

const RECORDS = new URL('nats/', import.meta.url);
const FULL_BATCH = { text: 'x'.repeat(2 ** 16), inRecord: '<65536 times x>' };

/** Takes the peers that are there through `steps`, and returns the steps with the messages that were sent. */
async function converse(t, steps, peers) {
  const [maskActual, maskRecorded] = [masker(), masker()];
  const transcript = [];
  for (const { step, ...recorded } of steps) {
    const [sender, type, fate] = step.split(' ');
    if (step === 'redeliver') peers.server?.redeliver();
    if (step === 'abort') peers.client?.abort();
    if (type === undefined) {
      transcript.push({ step });
      continue;
    }
    const message = (await peers[sender]?.next(type)) ?? recorded;
    if (recorded.data === undefined) t.is(typeOf(message), type, step);
    else if (message !== recorded) t.deepEqual(maskActual(message), maskRecorded(recorded), step);
    transcript.push({ step, ...message });
    const data = fate === 'garbled' ? `\xff${message.data.slice(1)}` : message.data;
    if (fate !== 'lost') await peers[sender === 'client' ? 'server' : 'client']?.send({ ...message, data });
  }
  return transcript;
}

async function checkOutcome(t, client, { results, error }) {
  const outcome = await client.finish();
  if (error === undefined) t.deepEqual(outcome, { results });
  else t.like(outcome, { error });
}

function replay(file) {
  const text = readFileSync(new URL(file, RECORDS), 'utf8').replace(FULL_BATCH.inRecord, FULL_BATCH.text);
  const { queue, conversations } = JSON.parse(text);

  ava.serial(`${file} has every type of message and every kind of value`, (t) => {
    const messages = Object.values(conversations).flatMap((steps) => steps.filter(({ data }) => data));
    const types =
      '+ACK -NAK alone check claim done end failed go here item more part refused return roll stop';
    t.deepEqual([...new Set(messages.map(typeOf))].sort(), types.split(' '));
    const values = messages.filter((each) => typeOf(each) === 'done').flatMap(sectionsOf);
    const tags = 'array bigint boxed bytes date error instance map number ref regexp set sparse undefined';
    t.deepEqual([...new Set(values.join().match(/(?<=\[")\w+/g))].sort(), tags.split(' '));
  });

  test(`a server makes the queue in ${file}`, async (t) => {
    t.deepEqual(await queueOfServer(), queue);
  });

  for (const [title, steps] of Object.entries(conversations)) {
    test(`a server answers the client in ${file}: ${title}`, async (t) => {
      await converse(t, steps, { server: await openServer(t) });
    });

    test(`a client understands the server in ${file}: ${title}`, async (t) => {
      const client = await openClient(t, queue.stream, CONVERSATIONS[title].stage);
      await converse(t, steps, { client });
      await checkOutcome(t, client, CONVERSATIONS[title]);
    });
  }
}

function record() {
  const conversations = {};
  for (const [title, conversation] of Object.entries(CONVERSATIONS)) {
    test(`record ${title}`, async (t) => {
      const server = await openServer(t);
      const client = await openClient(t, (await queueOfServer()).stream, conversation.stage);
      const steps = ['client roll', 'server here', ...conversation.steps].map((step) => ({ step }));
      const transcript = await converse(t, steps, { client, server });
      await checkOutcome(t, client, conversation);
      conversations[title] = transcript;
    });
  }

  test('write the record', async (t) => {
    t.deepEqual(Object.keys(conversations), Object.keys(CONVERSATIONS));
    const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
    const filepath = fileURLToPath(new URL(`${version}.json`, RECORDS));
    const text = JSON.stringify({ queue: await queueOfServer(), conversations }, null, 2)
      .replace(FULL_BATCH.text, FULL_BATCH.inRecord)
      .replace(/[\x7f-\xff]/g, (byte) => `\\u00${byte.charCodeAt(0).toString(16)}`);
    const { format, resolveConfig } = await import('prettier');
    // A release's record never changes, so this fails if the file exists.
    writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }), {
      flag: 'wx',
    });
  });
}

if (process.argv.includes('--record')) record();
else readdirSync(RECORDS).forEach(replay);
