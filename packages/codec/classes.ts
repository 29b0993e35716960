/**
 * Objects that keep their class across threads: errors, events, runtime objects and users' shareable classes. `share()`
 * and the default codec both use an `ObjectKind` to take such an object apart and to rebuild it.
 */
import { types } from 'node:util';
import { show, typeError } from '../base/index.ts';
import { type Address, define, moduleUrl } from '../modules/index.ts';

export type Class<T = object> = abstract new (...args: never[]) => T;

/** Deeper nesting is refused, well before it could overflow the stack of either thread. */
export const MAX_DEPTH = 1000;

/** A family of classes whose instances have state beyond their own enumerable fields. */
export interface ObjectKind<T extends object = object, Seed = unknown> {
  readonly name: string;
  readonly base: Class<T>;
  /** True if the seed holds shared memory, which bytes cannot carry. */
  readonly live: boolean;
  /**
   * Returns the *seed*: the data that `create` needs. The seed must not refer back to the object.
   * `isSingleUse` promises that either `create` or `discard` will be called with it at most once.
   */
  pack(object: T, isSingleUse?: boolean): Seed;
  /** Releases what a single-use seed holds, if it will never be used. */
  discard?(seed: Seed): void;
  /** Builds an instance from a seed, without running the constructor of `subclass`. */
  create(seed: Seed, subclass: Class<T> | undefined): T;
  /** The addresses of the definitions that `create` will look up. */
  needs?(seed: Seed): Address[];
  /** Hidden state that may refer back to the object. `fill` puts it in after the object has been created. */
  contents?(object: T): unknown;
  fill?(object: T, contents: unknown): void;
}

export interface Ancestry {
  readonly kind: ObjectKind;
  /** The address of the nearest shareable class in the prototype chain, if there is one. */
  readonly address: Address | undefined;
}

const ORDINARY: ObjectKind = {
  name: 'Object',
  base: Object,
  live: false,
  pack: () => undefined,
  create: (_seed, subclass) => Object.create((subclass ?? Object).prototype),
};

const kindsByName = new Map<string, ObjectKind>([[ORDINARY.name, ORDINARY]]);
const kindsByPrototype = new Map<object, ObjectKind>();
const addresses = new WeakMap<object, Address>();
const shareables = new Map<string, Class[]>();

export function defineKind<T extends object, Seed>(kind: ObjectKind<T, Seed>): void {
  kindsByName.set(kind.name, kind);
  kindsByPrototype.set(kind.base.prototype, kind);
}

export function kindNamed(name: string): ObjectKind | undefined {
  return kindsByName.get(name);
}

/** The shareable classes of that name that this thread has defined so far. It loads nothing. */
export function shareablesNamed(name: string): readonly Class[] {
  return shareables.get(name) ?? [];
}

/** Returns null if the object belongs to no `ObjectKind` and to no shareable class. */
export function ancestryOf(object: object): Ancestry | null {
  let address: Address | undefined;
  for (let prototype = object; (prototype = Object.getPrototypeOf(prototype)) !== null;) {
    address ??= addresses.get(prototype);
    const kind = kindsByPrototype.get(prototype);
    if (kind !== undefined) return { kind, address };
  }
  if (types.isNativeError(object)) return { kind: kindsByName.get('Error')!, address }; // From another realm.
  return address === undefined ? null : { kind: ORDINARY, address };
}

/** Sets an own field as `structuredClone` does: no setter runs, and `__proto__` is a key like any other. */
export function defineField(object: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

const TypedArray: Class = Object.getPrototypeOf(Uint8Array);
const UNSHAREABLE_BUILT_INS: Class[] = [
  Array,
  Map,
  Set,
  WeakMap,
  WeakSet,
  Date,
  RegExp,
  Promise,
  ArrayBuffer,
  DataView,
];

/**
 * Lets instances of a class keep their class when they cross to another thread. Call it at the top level of the module.
 *
 * The other thread loads that module and gets an instance with copies of the own enumerable fields. The class's
 * constructor does not run there, so the instance has none of its `#private` fields.
 */
export function shareable<C extends Class>(module: string | URL, type: C): C {
  const url = moduleUrl(module, 'shareable()');
  if (typeof type !== 'function') {
    throw typeError(`The second argument of shareable() must be a function, not ${show(type)}.`);
  }
  const { prototype, name } = type;
  if (prototype === undefined) throw typeError('shareable() takes a class, not a plain function.');
  if ([...UNSHAREABLE_BUILT_INS, TypedArray].some((builtIn) => prototype instanceof builtIn)) {
    throw typeError(
      `${name} extends a built-in that cannot be made shareable. Keep the built-in in a field.`,
    );
  }
  if (addresses.has(prototype)) return type;
  addresses.set(prototype, define({ kind: 'class', url, fingerprint: name }, type));
  shareables.set(name, [...shareablesNamed(name), type]);
  return type;
}
