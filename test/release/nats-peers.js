/**
 * A real client and a real server, each on a broker of its own, so that a test stands between them or plays either.
 *
 * A message here is `{ subject, reply, headers, data }`, with `data` as Latin-1 text. A peer's `next(type)` gives the next
 * message that it sends, and its `send(message)` delivers one to it.
 */
import { EventEmitter, on } from 'node:events';
import { fileURLToPath } from 'node:url';
import { connect, createInbox } from '@nats-io/transport-node';
import { pipeline, task } from 'escapement';
import { nats } from 'escapement/nats';
import { shared, startBroker } from '../nats/harness.js';

const MODULE = new URL('nats-task.js', import.meta.url);
const TASK = 'a task.*> with é, and a name of over 32 letters and digits';
const NAMESPACE = 'Release.*é';

const isAck = ({ subject }) => subject.startsWith('$JS.ACK.');
const bytesOf = ({ data }) => Buffer.from(data, 'latin1');

/** The header, and then each value. */
export function sectionsOf(message) {
  const [bytes, sections] = [bytesOf(message), []];
  for (let at = 1; at < bytes.length;) {
    const end = at + 4 + bytes.readUInt32LE(at);
    if (end > bytes.length) throw new Error(`A message is cut short: ${JSON.stringify(message.data)}`);
    sections.push(bytes.toString('latin1', at + 4, end));
    at = end;
  }
  return sections;
}

const headerOf = (message) => JSON.parse(sectionsOf(message)[0]);
export const typeOf = (message) => (isAck(message) ? message.data : headerOf(message).type);

/** Returns a function that gives a message's bytes, with a placeholder for all that differs between two conversations. */
export function masker() {
  const holders = new Set();
  const mask = (text) =>
    text
      .replace(/^_INBOX\..*/, 'INBOX')
      .replace(/(\$JS\.ACK\.[\w-]+\.servers)(\.\d+)+/, '$1.DELIVERY')
      .replace(/^(escapement\.(?:run|item\.[^.]+))\.[\w-]{1,64}\./, '$1.RUN.')
      .replace(/"(run|server)":"[\w-]{1,64}"/, '"$1":ID')
      .replace(/"holder":"([^"]+)"/, (_, id) => `"holder":HOLDER${[...holders.add(id)].indexOf(id)}`)
      .replace(/"ms":[\d.]+/, '"ms":NUMBER')
      .replace(/"(reason|detail)":"(\\.|[^"\\])+"/, '"$1":TEXT');
  return (message) => {
    const envelope = {
      subject: mask(message.subject),
      reply: mask(message.reply ?? ''),
      headers: message.headers,
    };
    if (isAck(message)) return { ...envelope, data: message.data };
    const [header, ...values] = sectionsOf(message);
    return { ...envelope, version: message.data.charCodeAt(0), header: mask(header), values };
  };
}

/** Hears all that the one peer on `broker` sends, apart from its calls to JetStream's API. */
async function tap(t, broker) {
  const connection = await connect({ servers: broker.url, noEcho: true, reconnect: false });
  t.teardown(() => connection.isClosed() || connection.drain());
  const [inbox, events] = [createInbox(), new EventEmitter()];
  const messages = on(events, 'message');
  const callback = (_, { subject, reply, headers, data }) =>
    events.emit('message', {
      subject,
      ...(reply && { reply }),
      ...(headers && { headers: headers.toString() }),
      data: Buffer.from(data).toString('latin1'),
    });
  for (const subject of ['escapement.>', '$JS.ACK.>', inbox]) connection.subscribe(subject, { callback });
  await connection.flush();
  /** Timers send these three at any time, so they are passed over unless they are what is expected. */
  const next = async (expected) => {
    for (;;) {
      const [message] = (await messages.next()).value;
      const type = typeOf(message);
      if (type === expected || !['roll', 'check', '+WPI'].includes(type)) return message;
    }
  };
  return { connection, inbox, next };
}

const serverBroker = shared(async () => {
  const broker = await startBroker();
  // With so long a wait, only a test makes the broker redeliver.
  await broker.serve([`--namespace=${NAMESPACE}`, '--ack-wait=600'], { module: fileURLToPath(MODULE) });
  return broker;
});

/** The settings of the stream and the consumer that the server has made, without those that it leaves to the broker. */
export async function queueOfServer() {
  const { manager } = await (await serverBroker()).admin();
  const [stream] = await manager.streams.list().next();
  const [consumer] = await manager.consumers.list(stream.config.name).next();
  const pick = ({ config }, keys) => Object.fromEntries(keys.split(' ').map((key) => [key, config[key]]));
  return {
    stream: pick(stream, 'name subjects retention storage max_age duplicate_window'),
    consumer: pick(
      consumer,
      'durable_name deliver_policy ack_policy ack_wait max_deliver max_ack_pending max_waiting',
    ),
  };
}

export async function openServer(t) {
  const { connection, next } = await tap(t, await serverBroker());
  let question;
  let ackSubject;
  return {
    async next(expected) {
      const message = await next(expected);
      if (message.reply) question = message;
      if (!isAck(message)) ackSubject = headerOf(message).ack ?? ackSubject;
      return message;
    },
    async send(message) {
      const { subject, reply } = message;
      if (isAck(message)) connection.publish(ackSubject, message.data);
      else if (subject.startsWith('_INBOX.')) connection.publish(question.reply, bytesOf(message));
      else if (subject.startsWith('escapement.item.'))
        await connection.request(subject, bytesOf(message), { timeout: 120_000 });
      else connection.publish(subject, bytesOf(message), { reply });
    },
    redeliver: () => connection.publish(ackSubject, '-NAK'),
  };
}

const clientBroker = shared(startBroker);

/** Starts a pipeline of one item. `finish()` ends its source, and gives `{ results }` or `{ error }`. */
export async function openClient(t, stream, { kind = 'map', item, ...options }) {
  const broker = await clientBroker();
  await (await broker.admin()).manager.streams.add(stream);
  const { connection, inbox, next } = await tap(t, broker);

  // The source stays open, so that the client still answers after its one item is done.
  let endSource;
  const ended = new Promise((resolve) => (endSource = resolve));
  async function* source() {
    yield item;
    await ended;
  }
  const aborter = new AbortController();
  t.teardown(() => (aborter.abort(), endSource()));
  const on = nats({ servers: broker.url, namespace: NAMESPACE, giveUpAfter: Infinity });
  const flow = pipeline(source(), { signal: aborter.signal })[kind](task.from(MODULE, TASK), {
    ...options,
    on,
  });
  const outcome = flow.toArray().then(
    (results) => ({ results }),
    (error) => ({ error }),
  );

  let run;
  return {
    async next(expected) {
      const message = await next(expected);
      run ??= message.reply.split('.')[2];
      return message;
    },
    send(message) {
      if (isAck(message)) return; // It is for the broker.
      const subject = message.subject.split('.').with(2, run).join('.');
      connection.publish(subject, bytesOf(message), { reply: message.reply && inbox });
    },
    abort: () => aborter.abort(),
    finish: () => (endSource(), outcome),
  };
}
