import { endianness } from 'node:os';
import { unescape as unescapeUrl } from 'node:querystring';
import {
  checkDuration,
  checkType,
  type Duration,
  IllegalStateError,
  rangeError,
  show,
  typeError,
} from '../base/index.ts';

/** All but `namespace` and `giveUpAfter` go to `connect()` of the official client, which has more than are listed here. */
export interface NatsOptions {
  /** The broker, or several members of its cluster: `'nats://host:4222'`. `tls://` insists on TLS. */
  servers: string | readonly string[];
  /** Only servers started with the same `--namespace` take the stage's items. The default is `'default'`. */
  namespace?: string;
  /** How long the broker may be lost, or the task have no server, before the pipeline fails. The default is 30 s. */
  giveUpAfter?: Duration;
  /** The name to log in with, in place of any in `servers`. */
  user?: string;
  /** The password of `user`. */
  pass?: string;
  /** A secret to log in with, for a broker that has no users. */
  token?: string;
  /** What the client's `credsAuthenticator()` and its like return. */
  authenticator?: unknown;
  /** Insists on TLS, with the client's settings for it, such as `caFile`, `certFile` and `keyFile`. */
  tls?: object | null;
  /** Any other option of the client's `connect()`. */
  [option: string]: unknown;
}

export interface ConnectionSettings {
  /** For `connect()`. No credentials are left in `servers`, so it can be shown. */
  readonly options: { readonly servers: string[]; readonly [option: string]: unknown };
  /** The contents of a credentials file. */
  readonly creds?: Uint8Array;
}

export interface NatsSettings extends ConnectionSettings {
  readonly namespace: string;
  readonly giveUpAfterMs: number;
}

export const DEFAULT_NAMESPACE = 'default';
const DEFAULT_GIVE_UP_MS = 30_000;

export function checkNatsOptions(given: NatsOptions): NatsSettings {
  if (typeof given !== 'object' || given === null) {
    throw typeError("nats() takes an object that names the broker: nats({ servers: 'nats://host:4222' }).");
  }
  const { servers, namespace = DEFAULT_NAMESPACE, giveUpAfter = DEFAULT_GIVE_UP_MS, ...rest } = given;
  const giveUpAfterMs = checkDuration(giveUpAfter, 'giveUpAfter');
  if (giveUpAfterMs <= 0)
    throw rangeError(`giveUpAfter must be above 0, not ${giveUpAfter}. Infinity waits for ever.`);
  // The client ignores what it does not know, so a slip in one of our own names would go unnoticed.
  const slip = Object.keys(rest).find((key) => /^(na.*spa?ce|give|workers|retries)/i.test(key));
  if (slip !== undefined)
    throw typeError(
      `nats() has no option ${show(slip)}. Its own are servers, namespace and giveUpAfter; a stage's go beside \`on\`.`,
    );
  const passed = Object.entries(rest).filter(([, value]) => value !== undefined);
  return {
    options: { ...checkServers(servers, 'servers'), ...Object.fromEntries(passed) },
    namespace: checkType(namespace, 'string', 'namespace'),
    giveUpAfterMs,
  };
}

/** The client ignores a URL's scheme and credentials, so this turns them into options. */
export function checkServers(servers: unknown, what: string): ConnectionSettings['options'] {
  if (endianness() !== 'LE')
    throw new IllegalStateError(
      'Pipelines on NATS need a little-endian machine, since typed arrays travel in that order.',
    );
  const list: unknown[] = Array.isArray(servers) ? servers : [servers];
  if (list.length === 0 || !list.every((each) => typeof each === 'string')) {
    // Only the type is shown, since a URL object, or the rest of a list, may hold a password.
    const given = list.length === 0 ? 'an empty list' : typeof list.find((each) => typeof each !== 'string');
    throw typeError(
      `${what} must be a URL in a string, such as 'nats://host:4222', or a list of them, not ${given}.`,
    );
  }
  const urls = list.flatMap((each) => parseUrls(each, what));
  const login = urls.find(({ username }) => username !== '');
  const [user, pass] = [login?.username, login?.password].map((part) => unescapeUrl(part ?? ''));
  return {
    servers: urls.map(({ host }) => host),
    ...(urls.some(({ protocol }) => protocol === 'tls:') && { tls: {} }),
    ...(login && (pass === '' ? { token: user } : { user, pass })),
  };
}

function parseUrls(text: string, what: string): URL[] {
  const urls = text.split(',').map((part, position) => parseUrl(part.trim(), position === 0));
  if (urls.every((url) => url !== null)) return urls;
  const shown = show(text.replace(/^(\w+:\/\/)?.*@/s, '$1…@'));
  const advice = text.includes('@') ? ' In a login, percent-encode any of , / ? and #.' : '';
  throw typeError(`${what} must be like nats://host:4222 or tls://host:4222, not ${shown}.${advice}`);
}

/** A login with a comma, or with a character that ends a host, would have its start taken for a host, and shown. */
function parseUrl(text: string, isFirst: boolean): URL | null {
  const hasScheme = text.includes('://');
  const whole = hasScheme ? text : `nats://${text}`;
  if (!URL.canParse(whole) || (!hasScheme && !isFirst && text.includes('@'))) return null;
  const url = new URL(whole);
  const isCut = (url.pathname + url.search + url.hash).includes('@');
  return !isCut && url.hostname !== '' && ['nats:', 'tls:'].includes(url.protocol) ? url : null;
}
