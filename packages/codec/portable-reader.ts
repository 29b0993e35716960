/**
 * Reads what `toPortable` writes, from a sender that may be broken.
 *
 * PORTABLE-1  Time and memory follow the size of the bytes: each node is visited once, and each byte of a blob is used once.
 * PORTABLE-2  A node's type is checked before it is used, and no value that has been read is turned into a string.
 * PORTABLE-3  Nothing is loaded. A class is one of a fixed list, or one that this thread has already made shareable.
 */
import { IllegalStateError, quote } from '../base/index.ts';
import { ancestryOf, type Class, defineField, kindNamed, MAX_DEPTH, shareablesNamed } from './classes.ts';
import { arrayOfHoles, damaged, rebuild } from './damage.ts';
import type { Node } from './portable-writer.ts';

const VIEW_NAME = /^(DataView|Uint8ClampedArray|((Int|Uint)(8|16|32)|Float(16|32|64)|Big(Int|Uint)64)Array)$/;
const ODD_NUMBERS: readonly Node[] = ['-0', 'NaN', 'Infinity', '-Infinity'];

export function fromPortable(bytes: Uint8Array): unknown {
  const whole = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const zero = whole.indexOf(0);
  const textEnd = zero < 0 ? whole.length : zero;
  const builder = new Builder(whole.subarray(textEnd + 1));
  const value = builder.build(
    rebuild(() => JSON.parse(whole.toString('utf8', 0, textEnd))),
    0,
  );
  insist(builder.blobs.length === 0);
  return value;
}

function insist(condition: boolean): asserts condition {
  if (!condition) throw damaged();
}

function text(node: Node): string {
  insist(typeof node === 'string');
  return node;
}

function count(node: Node, most: number): number {
  insist(typeof node === 'number' && Number.isInteger(node) && node >= 0 && node <= most);
  return node;
}

/** PORTABLE-3. Undefined unless the name means exactly one class of that kind. */
function shareableClass(name: string, kindName: string): Class | undefined {
  const fitting = shareablesNamed(name).filter(
    ({ prototype }) => ancestryOf(Object.create(prototype))!.kind.name === kindName,
  );
  return fitting.length === 1 ? fitting[0] : undefined;
}

class Builder {
  /** What is left of them. */
  blobs: Uint8Array;
  readonly #objects: object[] = [];

  constructor(blobs: Uint8Array) {
    this.blobs = blobs;
  }

  build(node: Node, depth: number): unknown {
    if (typeof node !== 'object' || node === null) return node;
    if (!Array.isArray(node)) return this.#fill(this.#start({}, depth), node, depth);
    const [tag, first, second] = node;
    switch (tag) {
      case 'undefined':
        return undefined;
      case 'number':
        insist(ODD_NUMBERS.includes(first));
        return Number(first);
      case 'bigint': {
        const [, minus, digits] = /^(-?)([\da-f]+)$/.exec(text(first)) ?? [];
        return rebuild(() => (minus ? -1n : 1n) * BigInt(`0x${digits}`));
      }
      case 'ref':
        return this.#objects[count(first, this.#objects.length - 1)];
      case 'array': {
        const array = this.#start<unknown[]>([], depth);
        for (let i = 1; i < node.length; i++) array.push(this.build(node[i], depth + 1));
        return array;
      }
      case 'sparse':
        return this.#fill(this.#start(arrayOfHoles(count(first, 2 ** 32 - 1)), depth), second, depth, [
          'length',
        ]);
      case 'map': {
        insist(node.length % 2 === 1);
        const map = this.#start(new Map(), depth);
        for (let i = 1; i < node.length; i += 2)
          map.set(this.build(node[i], depth + 1), this.build(node[i + 1], depth + 1));
        return map;
      }
      case 'set': {
        const set = this.#start(new Set(), depth);
        for (let i = 1; i < node.length; i++) set.add(this.build(node[i], depth + 1));
        return set;
      }
      case 'date': {
        const ms = this.#primitive(first);
        insist(typeof ms === 'number');
        return this.#start(new Date(ms), depth);
      }
      case 'regexp': {
        const [source, flags] = [text(first), text(second)];
        const pattern = rebuild(() => new RegExp(source, flags));
        return this.#start(pattern, depth);
      }
      case 'boxed':
        return this.#start(Object(this.#primitive(first)), depth);
      case 'bytes':
        return this.#start(this.#bytes(text(first), count(second, this.blobs.length)), depth);
      case 'instance':
        return this.#fill(this.#start(instanceOf(text(first)), depth), second, depth);
      case 'error':
        return this.#error(node, depth);
      default:
        throw damaged();
    }
  }

  #start<T extends object>(object: T, depth: number): T {
    insist(depth < MAX_DEPTH);
    this.#objects.push(object);
    return object;
  }

  #primitive(node: Node): unknown {
    const isTagged = Array.isArray(node) && (node[0] === 'number' || node[0] === 'bigint');
    insist(isTagged || (typeof node !== 'object' && node !== undefined));
    return this.build(node, 0);
  }

  #fill<T extends object>(object: T, fields: Node, depth: number, barred: readonly string[] = []): T {
    insist(typeof fields === 'object' && fields !== null && !Array.isArray(fields));
    for (const key of Object.keys(fields)) {
      insist(!barred.includes(key));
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
    insist(VIEW_NAME.test(type));
    return rebuild(() => new (Reflect.get(globalThis, type))(buffer));
  }

  #error([, shareableName, base, name, message, hidden, own]: Node[], depth: number): object {
    const kind = kindNamed('Error')!;
    const subclass = shareableName === null ? undefined : shareableClass(text(shareableName), kind.name);
    const error = this.#start(kind.create([text(base), text(name), text(message)], subclass), depth) as Error;
    kind.fill!(error, this.#fill({}, hidden, depth));
    this.#fill(error, own, depth, ['name', 'message']);
    // Whoever prints an error turns these three into strings (PORTABLE-2).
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
