/**
 * Sending values that hold runtime objects. `share` copies the containers of a value and leaves a stand-in for
 * each object that must keep its class; Node's structured clone carries the rest; `attach` swaps the stand-ins back.
 */
import { types } from 'node:util';
import { IllegalStateError, rangeError, runtimeId, show, typeError } from '../base/index.ts';
import { type Address, resolve, resolveNow } from '../modules/index.ts';
import { ancestryOf, type Class, defineField, kindNamed, MAX_DEPTH } from './classes.ts';
import { entriesOf, isDense, isOrdinary, membersOf } from './structured-clone.ts';

declare const carried: unique symbol;

/** Plain data that `postMessage`, `workerData`, piscina and comlink can carry. `attach` gives the value back. */
export interface Token<T> {
  /** For the type checker only: it does not exist at run time. */
  readonly [carried]: T;
}

interface StandIn {
  readonly kind: string;
  readonly address: Address | undefined;
  readonly seed: unknown;
  contents?: unknown;
  fields?: object;
}

interface Parcel {
  readonly escapement: string;
  readonly value: unknown;
  readonly standIns: Set<StandIn>;
  /** A structured clone turns a Buffer into a Uint8Array. */
  readonly buffers: Set<Uint8Array>;
}

export function tooDeep(): RangeError {
  return rangeError(`The value is nested more than ${MAX_DEPTH} levels deep. Flatten it.`, 'ERR_TOO_DEEP');
}

/** Copies containers, keeping cycles and repeated references. `swap` may replace an object instead. */
export class Copier {
  readonly #copies = new Map<object, unknown>();
  readonly #swap: (object: object, copier: Copier) => object | undefined;
  #depth = 0;

  constructor(swap: (object: object, copier: Copier) => object | undefined) {
    this.#swap = swap;
  }

  copy(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (this.#copies.has(value)) return this.#copies.get(value);
    if (++this.#depth > MAX_DEPTH) throw tooDeep();
    const copy = this.#swap(value, this) ?? this.#copyContainer(value);
    this.#depth--;
    return copy;
  }

  /** To be called before copying what `original` holds, which may lead back to it. */
  remember<T>(original: object, copy: T): T {
    this.#copies.set(original, copy);
    return copy;
  }

  copyFields<T extends object>(from: object, to: T): T {
    for (const key of Object.keys(from)) {
      const value = this.copy(Reflect.get(from, key));
      if (key in to) defineField(to, key, value);
      else (to as Record<string, unknown>)[key] = value;
    }
    return to;
  }

  #copyContainer(value: object): object {
    if (Array.isArray(value)) {
      if (!isDense(value)) return this.copyFields(value, this.remember(value, new Array(value.length)));
      const array = this.remember<unknown[]>(value, []);
      for (let i = 0; i < value.length; i++) array.push(this.copy(value[i]));
      return array;
    }
    if (types.isMap(value)) {
      const map = this.remember(value, new Map());
      for (const [key, item] of entriesOf(value)) map.set(this.copy(key), this.copy(item));
      return map;
    }
    if (types.isSet(value)) {
      const set = this.remember(value, new Set());
      for (const item of membersOf(value)) set.add(this.copy(item));
      return set;
    }
    return isOrdinary(value) ? this.copyFields(value, this.remember(value, {})) : value;
  }
}

/**
 * Prepares a value for a worker that Escapement did not start. Runtime objects anywhere inside it come out of
 * `attach` as live objects on the same shared state; the rest is structured-cloned when you send the token.
 */
export function share<T>(value: T): Token<T> {
  return shareMoving(value, []);
}

/** `share`, leaving alone the objects that will be transferred. */
export function shareMoving<T>(value: T, moved: readonly object[]): Token<T> {
  const standIns = new Set<StandIn>();
  const buffers = new Set<Uint8Array>();
  const copier = new Copier((object, copier) => {
    if (Buffer.isBuffer(object)) buffers.add(object);
    if (moved.includes(object)) return object;
    const ancestry = ancestryOf(object);
    if (ancestry === null) return undefined;
    const { kind, address } = ancestry;
    const standIn = copier.remember<StandIn>(object, { kind: kind.name, address, seed: kind.pack(object) });
    standIns.add(standIn);
    standIn.contents = copier.copy(kind.contents?.(object));
    standIn.fields = copier.copyFields(object, {});
    return standIn;
  });
  const parcel: Parcel = { escapement: runtimeId, value: copier.copy(value), standIns, buffers };
  return parcel as unknown as Token<T>;
}

function open(token: unknown): Parcel {
  const parcel = token as Parcel | null | undefined;
  if (typeof parcel?.escapement !== 'string' || !types.isSet(parcel.standIns)) {
    throw typeError(`attach() takes a token from share(), not ${show(token)}.`);
  }
  if (parcel.escapement !== runtimeId) {
    throw new IllegalStateError(
      'This token comes from another Escapement runtime. A worker joins the runtime of the thread that starts ' +
        "it, so import 'escapement' there before you create the worker. Both must use the same version.",
    );
  }
  return parcel;
}

/** Gives back the value that `share` was given, on any thread of this process, any number of times. */
export function attach<T>(token: Token<T>): T {
  const { value, standIns, buffers } = open(token);
  return new Copier((object, copier) => {
    if (types.isUint8Array(object) && buffers.has(object)) {
      return copier.remember(object, Buffer.from(object.buffer, object.byteOffset, object.length));
    }
    const standIn = object as StandIn;
    if (!standIns.has(standIn)) return undefined;
    const kind = kindNamed(standIn.kind)!;
    const subclass = standIn.address && (resolveNow(standIn.address) as Class);
    const live = copier.remember(standIn, kind.create(standIn.seed, subclass));
    kind.fill?.(live, copier.copy(standIn.contents));
    return copier.copyFields(standIn.fields!, live);
  }).copy(value) as T;
}

/** `attach` for a thread that can await, and so can load any module that the token needs. */
export async function attachAsync<T>(token: Token<T>): Promise<T> {
  for (const { kind, seed, address } of open(token).standIns) {
    for (const needed of [address, ...(kindNamed(kind)?.needs?.(seed) ?? [])]) {
      if (needed !== undefined) await resolve(needed);
    }
  }
  return attach(token);
}
