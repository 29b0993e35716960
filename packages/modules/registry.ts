/**
 * Code cannot be sent to another thread, but its address can. Tasks, shareable classes and codecs are defined at
 * the top level of a module; the other thread loads that module, which defines them again, and looks them up here.
 */
import { IllegalStateError } from '../base/index.ts';
import { Callers } from './call-site.ts';
import { addressModule, BUNDLER_ADVICE, importModule, type ModuleAddress, requireModule } from './load.ts';
import { isSameOrigin, type Origin, originOf } from './origin.ts';
import { isTypeScript } from './typescript.ts';

export interface Address extends ModuleAddress {
  readonly kind: 'task' | 'class' | 'codec';
  /**
   * A hash of the definition's source. It identifies the definition even if a condition skips other definitions on one
   * thread.
   */
  readonly fingerprint: string;
  /** The positions of the defining calls. They distinguish the definitions that one factory makes, which have the same source. */
  readonly site: string;
  /** How many earlier definitions in the module have the same fingerprint and site. */
  readonly repeat: number;
  /** How many definitions in all have this fingerprint and site, if more than one. Only their order distinguishes them. */
  alike?: number;
  readonly origin?: Origin;
  /** A task's function name and source line, if known. They are only for `nameOfTask`. */
  readonly name?: string;
  readonly line?: number;
}

interface Definition {
  readonly address: Address;
  readonly value: unknown;
}

/** All definitions, by `keyOf`. */
const definitions = new Map<string, Definition[]>();
/** The definitions that have an origin, by kind and module. */
const transpiled = new Map<string, Definition[]>();

function keyOf({ kind, url, fingerprint, site }: Omit<Address, 'repeat'>): string {
  return `${kind} ${fingerprint} ${site} ${url}`;
}

function listAt(lists: Map<string, Definition[]>, key: string): Definition[] {
  if (!lists.has(key)) lists.set(key, []);
  return lists.get(key)!;
}

/** FNV-1a of a function's source. */
export function fingerprintOf(code: object): string {
  const source = Function.prototype.toString.call(code);
  let hash = 0x811c9dc5;
  for (let i = 0; i < source.length; i++) hash = Math.imul(hash ^ source.charCodeAt(i), 0x01000193);
  return (hash >>> 0).toString(36);
}

function locate(url: string, callers: Callers): ModuleAddress & { site: string } {
  const site = callers.positionsIn(url);
  const bundle = site === '' && !isTypeScript(callers.url ?? '') ? callers.url : undefined;
  return { ...addressModule(url, callers), site, ...(bundle && { bundle }) };
}

export function define(
  what: Pick<Address, 'kind' | 'url' | 'fingerprint' | 'name'>,
  value: unknown,
): Address {
  const { kind, url } = what;
  // Every thread already has the runtime's own definitions.
  const callers = url.startsWith('escapement:') ? null : new Callers();
  const location: Omit<Address, 'repeat'> = { ...what, site: '', ...(callers && locate(url, callers)) };
  const alike = listAt(definitions, keyOf(location));
  const mayDiffer = url.startsWith('file:') && (location.transpile || isTypeScript(url));
  const ofModule = mayDiffer ? listAt(transpiled, `${kind} ${url}`) : undefined;
  const origin = ofModule && originOf(url, callers!, ofModule[0]?.address.origin);
  const line = what.name === '' ? callers?.lineIn(url, origin?.positions) : undefined;
  const definition = {
    address: { ...location, repeat: alike.length, ...(origin && { origin }), ...(line && { line }) },
    value,
  };
  ofModule?.push(definition);
  if (alike.push(definition) > 1) for (const { address } of alike) address.alike = alike.length;
  return definition.address;
}

/**
 * Picks a definition by its ordinal. The ordinal may be wrong if a condition skipped some definitions, so the rest of
 * the origin must match too.
 */
function findByOrigin({ kind, url, origin: wanted, alike = 1 }: Address): Definition | undefined {
  const all = transpiled.get(`${kind} ${url}`);
  if (wanted === undefined || all === undefined) return undefined;
  const found = all[wanted.ordinal % all.length];
  const { origin, alike: alikeHere = 1 } = found.address;
  // A test runner may have evaluated the module several times, which multiplies all of its definitions.
  const isRepeated =
    [wanted.tool, origin!.tool].includes('runner') && alike * all.length === alikeHere * wanted.tally.count;
  return (alike === alikeHere || isRepeated) && isSameOrigin(origin!, wanted) ? found : undefined;
}

function find(address: Address): unknown {
  const found = definitions.get(keyOf(address))?.[address.repeat];
  return (found !== undefined && found.address.alike === address.alike ? found : findByOrigin(address))
    ?.value;
}

function adviceOn(address: Address): string {
  if (address.bundle !== undefined)
    return `This program has its own copy of that module, in ${address.bundle}. ${BUNDLER_ADVICE}`;
  if (address.alike !== undefined || definitions.has(keyOf(address))) {
    return (
      'Definitions that one call site makes, as in a loop, are told apart by their order. Make the same definitions on ' +
      'every thread, at the top level of that module, before any is used. Or make one, and pass it what varies as data.'
    );
  }
  return (
    'Define it at the top level of that module: not inside a function, and not under `if (isMainThread)`. If the ' +
    'file has been edited since this program loaded it, restart the program.'
  );
}

function mustFind(address: Address): unknown {
  const value = find(address);
  if (value !== undefined) return value;
  throw new IllegalStateError(
    `Loading ${address.url} did not define the ${address.kind} that this thread needs. ${adviceOn(address)}`,
  );
}

export async function resolve(address: Address): Promise<unknown> {
  if (find(address) === undefined) await importModule(address);
  return mustFind(address);
}

/** The synchronous form of `resolve`, for a caller that cannot await. */
export function resolveNow(address: Address): unknown {
  if (find(address) === undefined) requireModule(address);
  return mustFind(address);
}
