import { readFileSync, statSync } from 'node:fs';
import { constants } from 'node:os';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect, parseArgs } from 'node:util';
import { messageOf, quote } from '../base/index.ts';
import {
  checkServers,
  type ConnectionSettings,
  DEFAULT_NAMESPACE,
  Server,
  type ServerSettings,
} from '../nats/index.ts';
import { MAX_STARTED, usableCores } from '../threads/index.ts';
import { type Command, UsageError } from './command.ts';

const DEFAULT_SECONDS = { 'ack-wait': 5, 'max-age': 600 };
const [MIN_SECONDS, MAX_SECONDS] = [0.1, 1_000_000];
const SIGNALS = ['SIGTERM', 'SIGINT'] as const;

const text = { type: 'string' } as const;
const FLAGS = {
  nats: { type: 'string', multiple: true },
  ...{ workers: text, namespace: text, 'ack-wait': text, 'max-age': text },
  ...{ creds: text, 'tls-ca': text, 'tls-cert': text, 'tls-key': text },
} as const;

type Values = { nats?: string[] } & { [Flag in Exclude<keyof typeof FLAGS, 'nats'>]?: string };
type Settings = Omit<ServerSettings, 'onReady' | 'log'>;

function orUsageError<T>(action: () => T, prefix = ''): T {
  try {
    return action();
  } catch (error) {
    throw new UsageError(prefix + messageOf(error));
  }
}

function parseWorkers(given: string): number {
  if (/^\d+$/.test(given) && Number(given) >= 1 && Number(given) <= MAX_STARTED) return Number(given);
  throw new UsageError(`--workers must be a whole number from 1 to ${MAX_STARTED}, not ${quote(given)}.`);
}

function parseMs(values: Values, flag: keyof typeof DEFAULT_SECONDS): number {
  const given = values[flag] ?? `${DEFAULT_SECONDS[flag]}`;
  const seconds = /^[\d.]+$/.test(given) ? Number(given) : NaN;
  if (seconds >= MIN_SECONDS && seconds <= MAX_SECONDS) return seconds * 1000;
  throw new UsageError(
    `--${flag} takes seconds, from ${MIN_SECONDS} to ${MAX_SECONDS}, not ${quote(given)}.`,
  );
}

function parseConnection(values: Values): ConnectionSettings {
  if (values.nats === undefined) throw new UsageError('Name the broker: --nats nats://host:4222');
  if ((values['tls-cert'] === undefined) !== (values['tls-key'] === undefined))
    throw new UsageError('--tls-cert and --tls-key go together.');
  const [creds, ca, cert, key] = (['creds', 'tls-ca', 'tls-cert', 'tls-key'] as const).map((flag) => {
    const file = values[flag];
    return file === undefined
      ? undefined
      : orUsageError(() => readFileSync(file), `--${flag} cannot be read: `);
  });
  const { NATS_USER: user, NATS_PASSWORD: pass, NATS_TOKEN: token } = process.env;
  const fromUrl = orUsageError(() => checkServers(values.nats, '--nats'));
  const login = 'user' in fromUrl || 'token' in fromUrl ? {} : { user, pass, token };
  return { options: { ...login, ...fromUrl, ...((ca || cert) && { tls: { ca, cert, key } }) }, creds };
}

function parse(args: string[]): Settings {
  const { values, positionals } = orUsageError(() =>
    parseArgs({ args, options: FLAGS, allowPositionals: true }),
  );
  if (positionals.length !== 1)
    throw new UsageError('Name one module, whose exported tasks are to be served.');
  const file = resolve(positionals[0]);
  if (!orUsageError(() => statSync(file, { throwIfNoEntry: false }))?.isFile())
    throw new UsageError(`There is no module ${quote(positionals[0])}. Name a file that Node can load.`);
  return {
    module: pathToFileURL(file).href,
    namespace: values.namespace ?? DEFAULT_NAMESPACE,
    workers: values.workers === undefined ? usableCores() : parseWorkers(values.workers),
    ackWaitMs: parseMs(values, 'ack-wait'),
    maxAgeMs: parseMs(values, 'max-age'),
    ...parseConnection(values),
  };
}

const log = (line: string): void => console.error(`escapement serve: ${line}`);
const pluralize = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export const command: Command = {
  usage: 'escapement serve MODULE --nats URL [--workers N] [OPTIONS…]',
  summary: 'Runs the tasks that MODULE exports, for pipeline stages on other machines.',
  options: [
    '  --nats URL          The broker: nats://host:4222, or tls://host:4222. Repeat it for a cluster.',
    '  --workers N         The number of threads, which all the tasks share. The default is the number of usable cores.',
    `  --namespace NAME    Serve only clients that give nats() this namespace. The default is "${DEFAULT_NAMESPACE}".`,
    `  --ack-wait SECONDS  How long the broker waits before it redelivers a lost server's items. The default is ${DEFAULT_SECONDS['ack-wait']}.`,
    `  --max-age SECONDS   How long a crashed client's items stay in the broker. The default is ${DEFAULT_SECONDS['max-age']}.`,
    '  --creds FILE        A NATS credentials file.',
    "  --tls-ca FILE       The authority that signed the broker's certificate.",
    "  --tls-cert FILE     This server's certificate, for a broker that asks for one,",
    '  --tls-key FILE      and its key.',
    '',
    'A login comes from the URL, or else from NATS_USER and NATS_PASSWORD, or NATS_TOKEN.',
    'On SIGTERM or Ctrl-C it finishes the items that it holds, runs the onThreadEnd clean-ups, and exits.',
    'A second signal gives the items back instead.',
  ].join('\n'),

  async run(args) {
    const settings = parse(args);
    const { namespace, workers, options } = settings;
    const onReady = (tasks: string[]): void =>
      console.log(
        `Serving ${tasks.map(quote).join(', ')} in the namespace ${quote(namespace)}, ` +
          `with ${pluralize(workers, 'worker')}, on ${options.servers.join(', ')}.`,
      );
    // The server keeps running if the reader of its output has gone.
    for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
    const server = new Server({ ...settings, onReady, log });

    const signals: (typeof SIGNALS)[number][] = [];
    const onSignal = (signal: (typeof SIGNALS)[number]): void => {
      const items = pluralize(server.heldCount, 'item');
      if (signals.push(signal) === 1) {
        log(`${signal}: finishing ${items}. A second signal gives them back.`);
        return server.drain();
      }
      log(`${signal}: giving back ${items}.`);
      for (const each of SIGNALS) process.off(each, onSignal);
      server.stop();
    };
    for (const signal of SIGNALS) process.on(signal, onSignal);

    try {
      await server.ended;
    } catch (error) {
      // An error from the served module is printed with its stack.
      log(/^ERR_NATS_/.test(Object(error).code) ? messageOf(error) : inspect(error));
      process.exitCode = 1;
    }
    if (signals.length < 2) return;
    process.exitCode = 128 + constants.signals[signals[1]];
    process.kill(process.pid, signals[1]); // A task that is in a native call would delay any other kind of exit.
  },
};
