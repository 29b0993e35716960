/**
 * Code cannot be sent to another thread, but its address can. Tasks, shareable classes and codecs are defined at
 * the top level of a module; the other thread loads that module, which defines them again, and looks them up here.
 */
import { statSync } from 'node:fs';
import { Callers, sourceLinesIn } from './call-site.ts';
import { IllegalStateError } from './errors.ts';
import { addressModule, BUNDLER_ADVICE, importModule, type ModuleAddress, requireModule } from './modules.ts';

import { isTypeScript } from './typescript.ts';

export interface Address extends ModuleAddress {
  readonly kind: 'task' | 'class' | 'codec';
  /** Recognises the definition even when a condition has left others out on one thread. */
  readonly fingerprint: string;
  /** Tells apart the products of one factory, which have the same source. */
  readonly site: string;
  /** How many earlier definitions in the module have the same fingerprint and site. */
  readonly repeat: number;
  readonly origin?: Origin;
}

/** For a module that two threads may transpile differently, so that neither source nor positions agree. */
interface Origin {
  /** The size and time of the source file. */
  readonly version: string;
  /** Those of the calls, in the source file. Empty if the tool that loaded it hides them. */
  readonly lines: string;
  /** How many definitions of its kind came before it in the module. */
  readonly ordinal: number;
  /** How many there are. Their origins share it. */
  readonly tally: { count: number };
}

const definitions = new Map<string, unknown[]>();
const transpiled = new Map<string, { origin: Origin; value: unknown }[]>();

function keyOf({ kind, url, fingerprint, site }: Omit<Address, 'repeat'>): string {
  return `${kind} ${fingerprint} ${site} ${url}`;
}

/** Returns its position in the list. */
function append<T>(lists: Map<string, T[]>, key: string, value: T): number {
  if (!lists.has(key)) lists.set(key, []);
  return lists.get(key)!.push(value) - 1;
}

/** FNV-1a of a function's source. */
export function fingerprintOf(code: object): string {
  const source = Function.prototype.toString.call(code);
  let hash = 0x811c9dc5;
  for (let i = 0; i < source.length; i++) hash = Math.imul(hash ^ source.charCodeAt(i), 0x01000193);
  return (hash >>> 0).toString(36);
}

function locate(url: string): ModuleAddress & { site: string } {
  if (url.startsWith('escapement:')) return { url, site: '' }; // The runtime's own, which every thread has.
  const callers = new Callers();
  const site = callers.positionsIn(url);
  const bundle = site === '' && !isTypeScript(callers.url ?? '') ? callers.url : undefined;
  return { ...addressModule(url, callers), site, ...(bundle && { bundle }) };
}

export function define(what: Pick<Address, 'kind' | 'url' | 'fingerprint'>, value: unknown): Address {
  const { kind, url } = what;
  const place = { ...what, ...locate(url) };
  const address = { ...place, repeat: append(definitions, keyOf(place), value) };
  if (!url.startsWith('file:') || !(place.transpile || isTypeScript(url))) return address;
  const file = statSync(new URL(url), { throwIfNoEntry: false });
  const tally = transpiled.get(`${kind} ${url}`)?.[0].origin.tally ?? { count: 0 };
  const origin = {
    version: `${file?.size} ${file?.mtimeMs}`,
    lines: sourceLinesIn(url),
    ordinal: tally.count++,
    tally,
  };
  append(transpiled, `${kind} ${url}`, { origin, value });
  return { ...address, origin };
}

/** The ordinal picks one. That may be wrong if a condition has left some out, so the lines or the count must agree too. */
function findByOrigin({ kind, url }: Address, wanted: Origin): unknown {
  const all = transpiled.get(`${kind} ${url}`);
  if (all === undefined) return undefined;
  const { origin, value } = all[wanted.ordinal % all.length]; // A test runner may have evaluated the module several times.
  const agrees =
    origin.lines && wanted.lines ? origin.lines === wanted.lines : wanted.tally.count === all.length;
  return agrees && origin.version === wanted.version ? value : undefined;
}

function find(address: Address): unknown {
  return (
    definitions.get(keyOf(address))?.[address.repeat] ??
    (address.origin && findByOrigin(address, address.origin))
  );
}

function mustFind(address: Address): unknown {
  const value = find(address);
  if (value !== undefined) return value;
  const advice =
    address.bundle !== undefined
      ? `This program has its own copy of that module, in ${address.bundle}. ${BUNDLER_ADVICE}`
      : 'Define it at the top level of that module: not inside a function, and not under `if (isMainThread)`. If the ' +
        'file has been edited since this program loaded it, restart the program.';
  throw new IllegalStateError(
    `Loading ${address.url} did not define the ${address.kind} that this thread needs. ${advice}`,
  );
}

export async function resolve(address: Address): Promise<unknown> {
  if (find(address) === undefined) await importModule(address);
  return mustFind(address);
}

/** For a thread that cannot await. */
export function resolveNow(address: Address): unknown {
  if (find(address) === undefined) requireModule(address);
  return mustFind(address);
}
