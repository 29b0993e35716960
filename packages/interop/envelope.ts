/** The messages between `adoptPool` and `poolTask`. A value that contains no runtime object needs no envelope. */
import { shareMoving, type Token } from '../codec/index.ts';
import { type PackedError, packError } from './packed-error.ts';

/** A side that lacks its wrapper receives the raw envelope, so the keys tell the user what to do. */
const VALUE = "Use both adoptPool() and poolTask(), from 'escapement/interop', to get this value";
const ERROR = "Use adoptPool(), from 'escapement/interop', to get this error whole";

/** The symbols with which each pool library tags the result of its `move()`, and finds a task's queue options. */
const POOL_SYMBOLS = ['Piscina', 'Tinypool'].map((name) => ({
  movable: `${name}.kMovable`, // This symbol is not registered, so it is matched by its description.
  moved: Symbol.for(`${name}.transferable`),
  value: Symbol.for(`${name}.valueOf`),
  queueOptions: Symbol.for(`${name}.queueOptions`),
}));

function field(holder: unknown, key: PropertyKey): unknown {
  return typeof holder === 'object' && holder !== null ? Reflect.get(holder, key) : undefined;
}

export interface Payload {
  /** The value that the other side will receive. */
  readonly value: unknown;
  /** The objects to transfer instead of copying. */
  readonly moved: readonly object[];
  /** Tags an envelope for `move()` in the way that the value was tagged. */
  readonly tag: (envelope: object) => object;
}

/** Unwraps a value that may be the result of a pool's `move()`. */
export function payloadOf(given: unknown): Payload {
  const symbols = typeof given === 'object' && given !== null ? Object.getOwnPropertySymbols(given) : [];
  for (const keys of POOL_SYMBOLS) {
    const movable = symbols.find(({ description }) => description === keys.movable);
    if (movable === undefined) continue;
    const moved = [field(given, keys.moved)].flat() as object[];
    const tag = (envelope: object): object => ({
      [movable]: true,
      [keys.moved]: moved,
      [keys.value]: envelope,
    });
    return { value: field(given, keys.value), moved, tag };
  }
  return { value: given, moved: [], tag: (envelope) => envelope };
}

export function wrap({ value, moved, tag }: Payload, alsoMoved: readonly object[] = []): object {
  const envelope: Record<PropertyKey, unknown> = { [VALUE]: shareMoving(value, [...moved, ...alsoMoved]) };
  for (const { queueOptions } of POOL_SYMBOLS) envelope[queueOptions] = field(value, queueOptions);
  return tag(envelope);
}

/** Returns undefined if `message` is not an envelope. */
export function tokenIn(message: unknown): Token<unknown> | undefined {
  return field(message, VALUE) as Token<unknown> | undefined;
}

/**
 * A structured clone keeps only the message, stack and cause of an error, so the whole error travels in `cause`. The
 * message and stack are for a pool that has not been adopted.
 */
export function wrapError(error: Error): Error {
  const wrapper = new Error(error.message, { cause: { [ERROR]: packError(error) } });
  return Object.assign(wrapper, { stack: error.stack });
}

export function errorIn(thrown: unknown): PackedError | undefined {
  return field(field(thrown, 'cause'), ERROR) as PackedError | undefined;
}
