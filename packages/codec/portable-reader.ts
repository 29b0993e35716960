/**
 * Reads what `toPortable` writes. The sender may be faulty, so the reader validates everything.
 *
 * PORTABLE-1  Time and memory are proportional to the size of the input: each node is visited once, and each byte of a
 *             blob is used once.
 * PORTABLE-2  A node's type is checked before it is used, and no value that has been read is turned into a string.
 * PORTABLE-3  No module is loaded. A class comes from a fixed list, or this thread has already made it shareable.
 */
import { IllegalStateError, quote } from '../base/index.ts';
import { ancestryOf, type Class, defineField, kindNamed, MAX_DEPTH, shareablesNamed } from './classes.ts';
import { arrayOfHoles, damaged, orDamaged } from './validation.ts';
import type { Node } from './portable-writer.ts';

const VIEW_NAME = /^(DataView|Uint8ClampedArray|((Int|Uint)(8|16|32)|Float(16|32|64)|Big(Int|Uint)64)Array)$/;
const NON_JSON_NUMBERS: readonly Node[] = ['-0', 'NaN', 'Infinity', '-Infinity'];

export function fromPortable(bytes: Uint8Array): unknown {
  const whole = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const zero = whole.indexOf(0);
  const textEnd = zero < 0 ? whole.length : zero;
  const reader = new NodeReader(whole.subarray(textEnd + 1));
  const value = reader.build(
    orDamaged(() => JSON.parse(whole.toString('utf8', 0, textEnd))),
    0,
  );
  assertValid(reader.blobs.length === 0);
  return value;
}

function assertValid(condition: boolean): asserts condition {
  if (!condition) throw damaged();
}

function text(node: Node): string {
  assertValid(typeof node === 'string');
  return node;
}

function count(node: Node, max: number): number {
  assertValid(typeof node === 'number' && Number.isInteger(node) && node >= 0 && node <= max);
  return node;
}

/** Returns undefined unless exactly one shareable class of that kind has the name (PORTABLE-3). */
function shareableClass(name: string, kindName: string): Class | undefined {
  const matching = shareablesNamed(name).filter(
    ({ prototype }) => ancestryOf(Object.create(prototype))!.kind.name === kindName,
  );
  return matching.length === 1 ? matching[0] : undefined;
}

class NodeReader {
  /** The blob bytes that have not been read yet. */
  blobs: Uint8Array;
  readonly #objects: object[] = [];

  constructor(blobs: Uint8Array) {
    this.blobs = blobs;
  }

  build(node: Node, depth: number): unknown {
    if (typeof node !== 'object' || node === null) return node;
    if (!Array.isArray(node)) return this.#fill(this.#register({}, depth), node, depth);
    const [tag, first, second] = node;
    switch (tag) {
      case 'undefined':
        return undefined;
      case 'number':
        assertValid(NON_JSON_NUMBERS.includes(first));
        return Number(first);
      case 'bigint': {
        const [, minus, digits] = /^(-?)([\da-f]+)$/.exec(text(first)) ?? [];
        return orDamaged(() => (minus ? -1n : 1n) * BigInt(`0x${digits}`));
      }
      case 'ref':
        return this.#objects[count(first, this.#objects.length - 1)];
      case 'array': {
        const array = this.#register<unknown[]>([], depth);
        for (let i = 1; i < node.length; i++) array.push(this.build(node[i], depth + 1));
        return array;
      }
      case 'sparse':
        return this.#fill(this.#register(arrayOfHoles(count(first, 2 ** 32 - 1)), depth), second, depth, [
          'length',
        ]);
      case 'map': {
        assertValid(node.length % 2 === 1);
        const map = this.#register(new Map(), depth);
        for (let i = 1; i < node.length; i += 2)
          map.set(this.build(node[i], depth + 1), this.build(node[i + 1], depth + 1));
        return map;
      }
      case 'set': {
        const set = this.#register(new Set(), depth);
        for (let i = 1; i < node.length; i++) set.add(this.build(node[i], depth + 1));
        return set;
      }
      case 'date': {
        const ms = this.#primitive(first);
        assertValid(typeof ms === 'number');
        return this.#register(new Date(ms), depth);
      }
      case 'regexp': {
        const [source, flags] = [text(first), text(second)];
        const pattern = orDamaged(() => new RegExp(source, flags));
        return this.#register(pattern, depth);
      }
      case 'boxed':
        return this.#register(Object(this.#primitive(first)), depth);
      case 'bytes':
        return this.#register(this.#bytes(text(first), count(second, this.blobs.length)), depth);
      case 'instance':
        return this.#fill(this.#register(instanceOf(text(first)), depth), second, depth);
      case 'error':
        return this.#error(node, depth);
      default:
        throw damaged();
    }
  }

  #register<T extends object>(object: T, depth: number): T {
    assertValid(depth < MAX_DEPTH);
    this.#objects.push(object);
    return object;
  }

  #primitive(node: Node): unknown {
    const isTagged = Array.isArray(node) && (node[0] === 'number' || node[0] === 'bigint');
    assertValid(isTagged || (typeof node !== 'object' && node !== undefined));
    return this.build(node, 0);
  }

  #fill<T extends object>(object: T, fields: Node, depth: number, forbiddenKeys: readonly string[] = []): T {
    assertValid(typeof fields === 'object' && fields !== null && !Array.isArray(fields));
    for (const key of Object.keys(fields)) {
      assertValid(!forbiddenKeys.includes(key));
      const value = this.build(fields[key], depth + 1);
      if (key in object) defineField(object, key, value);
      else (object as Record<string, unknown>)[key] = value;
    }
    return object;
  }

  #bytes(type: string, size: number): object {
    const { buffer } = new Uint8Array(this.blobs.subarray(0, size));
    this.blobs = this.blobs.subarray(size);
    if (type === 'ArrayBuffer') return buffer;
    if (type === 'Buffer') return Buffer.from(buffer);
    assertValid(VIEW_NAME.test(type));
    return orDamaged(() => new (Reflect.get(globalThis, type))(buffer));
  }

  #error([, shareableName, base, name, message, hidden, own]: Node[], depth: number): object {
    const kind = kindNamed('Error')!;
    const subclass = shareableName === null ? undefined : shareableClass(text(shareableName), kind.name);
    const error = this.#register(
      kind.create([text(base), text(name), text(message)], subclass),
      depth,
    ) as Error;
    kind.fill!(error, this.#fill({}, hidden, depth));
    this.#fill(error, own, depth, ['name', 'message']);
    // Printing an error turns its name, message and stack into strings (PORTABLE-2).
    if (typeof error.stack !== 'string') defineField(error, 'stack', undefined, false);
    return error;
  }
}

function instanceOf(name: string): object {
  const type = shareableClass(name, 'Object');
  if (type !== undefined) return Object.create(type.prototype);
  throw new IllegalStateError(
    `Another process sent an instance of ${quote(name.slice(0, 100))}, and this one has no shareable class of that ` +
      'name, or has several. Import the one module that defines it.',
  );
}
