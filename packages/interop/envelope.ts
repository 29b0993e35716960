/** What passes between `adoptPool` and `poolTask`. A value with no runtime object in it needs no envelope. */
import { shareMoving, type Token } from '../codec/index.ts';
import { type PackedError, packError } from './packed-error.ts';

/** A side that is not set up gets the envelope itself, so the keys say what to do. */
const VALUE = "Use both adoptPool() and poolTask(), from 'escapement/interop', to get this value";
const ERROR = "Use adoptPool(), from 'escapement/interop', to get this error whole";

/** How each kind of pool marks what its `move()` returns, and finds a task's options for its queue. */
const BRANDS = ['Piscina', 'Tinypool'].map((name) => ({
  movable: `${name}.kMovable`, // This symbol is not a registered one, so it is known by its description.
  moved: Symbol.for(`${name}.transferable`),
  value: Symbol.for(`${name}.valueOf`),
  queueOptions: Symbol.for(`${name}.queueOptions`),
}));

function field(holder: unknown, key: PropertyKey): unknown {
  return typeof holder === 'object' && holder !== null ? Reflect.get(holder, key) : undefined;
}

export interface Cargo {
  /** What the other side is to get. */
  readonly value: unknown;
  /** What is to be moved, and not copied. */
  readonly moved: readonly object[];
  /** Marks an envelope as the value was marked. */
  readonly mark: (envelope: object) => object;
}

/** Looks behind `move()`. */
export function cargoOf(given: unknown): Cargo {
  const symbols = typeof given === 'object' && given !== null ? Object.getOwnPropertySymbols(given) : [];
  for (const brand of BRANDS) {
    const movable = symbols.find(({ description }) => description === brand.movable);
    if (movable === undefined) continue;
    const moved = [field(given, brand.moved)].flat() as object[];
    const mark = (envelope: object): object => ({
      [movable]: true,
      [brand.moved]: moved,
      [brand.value]: envelope,
    });
    return { value: field(given, brand.value), moved, mark };
  }
  return { value: given, moved: [], mark: (envelope) => envelope };
}

export function seal({ value, moved, mark }: Cargo, alsoMoved: readonly object[] = []): object {
  const envelope: Record<PropertyKey, unknown> = { [VALUE]: shareMoving(value, [...moved, ...alsoMoved]) };
  for (const { queueOptions } of BRANDS) envelope[queueOptions] = field(value, queueOptions);
  return mark(envelope);
}

/** Undefined if it is no envelope. */
export function tokenIn(message: unknown): Token<unknown> | undefined {
  return field(message, VALUE) as Token<unknown> | undefined;
}

/** A structured clone keeps only the message, stack and cause of an error. The first two serve a pool that is not adopted. */
export function sealError(error: Error): Error {
  const carrier = new Error(error.message, { cause: { [ERROR]: packError(error) } });
  return Object.assign(carrier, { stack: error.stack });
}

export function errorIn(thrown: unknown): PackedError | undefined {
  return field(field(thrown, 'cause'), ERROR) as PackedError | undefined;
}
