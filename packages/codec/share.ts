/**
 * Sending values that hold runtime objects. `share` copies the containers of a value, and leaves a placeholder for each
 * object that must keep its class. Node's structured clone carries the result. `attach` turns the placeholders back
 * into objects.
 */
import { types } from 'node:util';
import type { Transferable } from 'node:worker_threads';
import { IllegalStateError, rangeError, runtimeId, show, typeError } from '../base/index.ts';
import { type Address, resolve, resolveNow } from '../modules/index.ts';
import { ancestryOf, type Class, defineField, kindNamed, MAX_DEPTH } from './classes.ts';
import { hasMarked, takeMoved } from './move.ts';
import { entriesOf, isDense, isOrdinary, membersOf } from './structured-clone.ts';

declare const carried: unique symbol;

/** Plain data that `postMessage`, `workerData`, piscina and comlink can carry. `attach` gives the value back. */
export interface Token<T> {
  /** For the type checker only: it does not exist at run time. */
  readonly [carried]: T;
}

interface Placeholder {
  readonly kind: string;
  readonly address: Address | undefined;
  readonly seed: unknown;
  contents?: unknown;
  fields?: object;
}

interface TokenData {
  readonly escapement: string;
  readonly value: unknown;
  /** The placeholders. Keep this key: `checkToken` also uses it to recognise a token from another version. */
  readonly standIns: Set<Placeholder>;
  /** The Buffers in the value, listed because a structured clone turns a Buffer into a Uint8Array. */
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

  /** Call this before copying the contents of `original`, which may refer back to `original`. */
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

/** Like `share`, but does not copy the objects in `moved`, which the caller will transfer. */
export function shareMoving<T>(value: T, moved: readonly object[]): Token<T> {
  return makeToken(value, new Set(moved), false);
}

/**
 * Like `shareMoving`, for a token that is attached or discarded once. It returns all that the caller must transfer: `moved`, and
 * whatever `move()` has marked.
 */
export function shareOnce<T>(
  value: T,
  moved: readonly Transferable[] = [],
): { token: Token<T>; moved: Transferable[] } {
  const all = new Set<object>(moved);
  return { token: makeToken(value, all, true), moved: [...all] as Transferable[] };
}

function makeToken<T>(value: T, moved: Set<object>, isSingleUse: boolean): Token<T> {
  const placeholders = new Set<Placeholder>();
  const buffers = new Set<Uint8Array>();
  const copier = new Copier((object, copier) => {
    if (Buffer.isBuffer(object)) buffers.add(object);
    const marked = isSingleUse ? takeMoved(object) : undefined;
    if (marked !== undefined) moved.add(marked);
    if (moved.has(object)) return object;
    const ancestry = ancestryOf(object);
    if (ancestry === null) return undefined;
    const { kind, address } = ancestry;
    const placeholder = copier.remember<Placeholder>(object, {
      kind: kind.name,
      address,
      seed: kind.pack(object, isSingleUse),
    });
    placeholders.add(placeholder);
    placeholder.contents = copier.copy(kind.contents?.(object));
    placeholder.fields = copier.copyFields(object, {});
    return placeholder;
  });
  const data: TokenData = {
    escapement: runtimeId,
    value: copier.copy(value),
    standIns: placeholders,
    buffers,
  };
  return data as unknown as Token<T>;
}

function checkToken(token: unknown): TokenData {
  const data = token as TokenData | null | undefined;
  if (typeof data?.escapement !== 'string' || !types.isSet(data.standIns)) {
    throw typeError(`attach() takes a token from share(), not ${show(token)}.`);
  }
  if (data.escapement !== runtimeId) {
    throw new IllegalStateError(
      'This token comes from another Escapement runtime. A worker joins the runtime of the thread that starts ' +
        "it, so import 'escapement' there before you create the worker. Both must use the same version.",
    );
  }
  return data;
}

/** Gives back the value that `share` was given, on any thread of this process, any number of times. */
export function attach<T>(token: Token<T>): T {
  const { value, standIns: placeholders, buffers } = checkToken(token);
  return new Copier((object, copier) => {
    if (types.isUint8Array(object) && buffers.has(object)) {
      return copier.remember(object, Buffer.from(object.buffer, object.byteOffset, object.length));
    }
    const placeholder = object as Placeholder;
    if (!placeholders.has(placeholder)) return undefined;
    const kind = kindNamed(placeholder.kind)!;
    const subclass = placeholder.address && (resolveNow(placeholder.address) as Class);
    const live = copier.remember(placeholder, kind.create(placeholder.seed, subclass));
    kind.fill?.(live, copier.copy(placeholder.contents));
    return copier.copyFields(placeholder.fields!, live);
  }).copy(value) as T;
}

/** Like `attach`, but asynchronous, so that it can load any module that the token needs. */
export async function attachAsync<T>(token: Token<T>): Promise<T> {
  for (const { kind, seed, address } of checkToken(token).standIns) {
    for (const needed of [address, ...(kindNamed(kind)?.needs?.(seed) ?? [])]) {
      if (needed !== undefined) await resolve(needed);
    }
  }
  return attach(token);
}

/** For a token from `shareOnce` that will never be attached. */
export function discard(token: Token<unknown>): void {
  for (const { kind, seed } of checkToken(token).standIns) kindNamed(kind)?.discard?.(seed);
}

/** The names of the kinds of object that a token holds. */
export function kindsIn(token: Token<unknown>): string[] {
  return Array.from(checkToken(token).standIns, ({ kind }) => kind);
}

/** Removes the marks of `move()` from a value that is not being moved after all. A later send would otherwise move it unasked. */
export function unmarkMoved(value: unknown): void {
  if (!hasMarked) return;
  try {
    new Copier((object) => (takeMoved(object) === undefined ? undefined : object)).copy(value);
  } catch {
    // The value is too deep, or a getter has thrown. Sending it fails for the same reason.
  }
}
