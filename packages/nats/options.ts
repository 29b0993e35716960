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

/**
 * The options of `nats()`. All except `namespace` and `giveUpAfter` are passed to `connect()` of the official NATS
 * client, which accepts more options than are listed here.
 */
export interface NatsOptions {
  /** The URL of the broker, such as `'nats://host:4222'`, or of several members of its cluster. `tls://` requires TLS. */
  servers: string | readonly string[];
  /** Only servers started with the same `--namespace` take the stage's items. The default is `'default'`. */
  namespace?: string;
  /**
   * How long the pipeline waits for an unreachable broker, or for a task that has no server, before it fails. The
   * default is 30 s.
   */
  giveUpAfter?: Duration;
  /** The user name to log in with. It overrides a user name in `servers`. */
  user?: string;
  /** The password of `user`. */
  pass?: string;
  /** A secret to log in with, for a broker that has no users. */
  token?: string;
  /** The result of the NATS client's `credsAuthenticator()` or a similar function. */
  authenticator?: unknown;
  /** Requires TLS, and gives the NATS client's TLS settings, such as `caFile`, `certFile` and `keyFile`. */
  tls?: object | null;
  /** Any other option of the client's `connect()`. */
  [option: string]: unknown;
}

export interface ConnectionSettings {
  /** The options for `connect()`. Credentials have been removed from `servers`, so messages can show it. */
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
  // The client library ignores unknown options, so a misspelling of one of our own would go unnoticed.
  const misspelled = Object.keys(rest).find((key) => /^(na.*spa?ce|give|workers|retries)/i.test(key));
  if (misspelled !== undefined)
    throw typeError(
      `nats() has no option ${show(misspelled)}. Its own are servers, namespace and giveUpAfter; a stage's go beside \`on\`.`,
    );
  const passed = Object.entries(rest).filter(([, value]) => value !== undefined);
  return {
    options: { ...checkServers(servers, 'servers'), ...Object.fromEntries(passed) },
    namespace: checkType(namespace, 'string', 'namespace'),
    giveUpAfterMs,
  };
}

/** The client library ignores a URL's scheme and credentials, so this function turns them into options. */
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

/**
 * Returns null for an invalid URL. That includes a login with a comma, or with a character that ends a host: the start
 * of such a login would be parsed as a host, and shown in messages.
 */
function parseUrl(text: string, isFirst: boolean): URL | null {
  const hasScheme = text.includes('://');
  const whole = hasScheme ? text : `nats://${text}`;
  if (!URL.canParse(whole) || (!hasScheme && !isFirst && text.includes('@'))) return null;
  const url = new URL(whole);
  const isLoginSplit = (url.pathname + url.search + url.hash).includes('@');
  return !isLoginSplit && url.hostname !== '' && ['nats:', 'tls:'].includes(url.protocol) ? url : null;
}
