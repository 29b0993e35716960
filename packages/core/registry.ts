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
  /**
   * For a module that two threads may transpile differently, so that nothing above agrees: how many definitions of its kind
   * came before it there, and the version of the source file with the lines of its calls.
   */
  readonly ordinal?: number;
  readonly origin?: string;
}

const definitions = new Map<string, unknown[]>();
const transpiled = new Map<string, { origin: string; value: unknown }[]>();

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
  const bundle = site === '' ? callers.url : undefined;
  return { ...addressModule(url, callers), site, ...(bundle && { bundle }) };
}

export function define(what: Pick<Address, 'kind' | 'url' | 'fingerprint'>, value: unknown): Address {
  const { kind, url } = what;
  const place = { ...what, ...locate(url) };
  const address = { ...place, repeat: append(definitions, keyOf(place), value) };
  if (!url.startsWith('file:') || !(place.transpile || isTypeScript(url))) return address;
  const file = statSync(new URL(url), { throwIfNoEntry: false });
  const origin = `${file?.size} ${file?.mtimeMs} ${sourceLinesIn(url)}`;
  return { ...address, origin, ordinal: append(transpiled, `${kind} ${url}`, { origin, value }) };
}

function find(address: Address): unknown {
  const exact = definitions.get(keyOf(address))?.[address.repeat];
  if (exact !== undefined || address.ordinal === undefined) return exact;
  const all = transpiled.get(`${address.kind} ${address.url}`) ?? [];
  // A test runner may have evaluated the module several times.
  const candidate = all[address.ordinal % all.length];
  return candidate?.origin === address.origin ? candidate?.value : undefined;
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
