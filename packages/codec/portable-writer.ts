/**
 * Writes a value for another process: JSON text, and then a zero byte and the contents of its byte arrays, if it has
 * any. docs/nats.md specifies the format. Unlike the default codec's format, this one never changes, and it names no
 * module.
 */
import { types } from 'node:util';
import { show, typeError } from '../base/index.ts';
import { type Ancestry, ancestryOf, MAX_DEPTH } from './classes.ts';
import { tooDeep } from './share.ts';
import { entriesOf, isDense, isOrdinary, membersOf, typedArrayName } from './structured-clone.ts';

/** A value that JSON cannot represent directly is an array that starts with a tag. */
export type Node = null | boolean | number | string | Node[] | { [key: string]: Node };

const SEPARATOR = new Uint8Array(1);

/**
 * With `lenient`, a value that cannot be carried is replaced with a description. Inside an error that always happens.
 */
export function toPortable(value: unknown, lenient = false): Uint8Array {
  const writer = new NodeWriter(lenient);
  const text = Buffer.from(JSON.stringify(writer.toNode(value, 0)));
  return writer.blobs.length === 0 ? text : Buffer.concat([text, SEPARATOR, ...writer.blobs]);
}

class NodeWriter {
  readonly blobs: Uint8Array[] = [];
  /** Objects are numbered in the order in which they start. */
  readonly #seen = new Map<object, number>();
  #lenientDepth: number;

  constructor(lenient: boolean) {
    this.#lenientDepth = Number(lenient);
  }

  toNode(value: unknown, depth: number): Node {
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return value;
      case 'number':
        if (Object.is(value, -0)) return ['number', '-0'];
        return Number.isFinite(value) ? value : ['number', `${value}`];
      case 'undefined':
        return ['undefined'];
      case 'bigint':
        return ['bigint', value.toString(16)];
      case 'object':
        return value === null ? null : this.#object(value, depth + 1);
      default:
        return this.#refuse(value);
    }
  }

  #object(object: object, depth: number): Node {
    const earlier = this.#seen.get(object);
    if (earlier !== undefined) return ['ref', earlier];
    if (depth > MAX_DEPTH) throw tooDeep();
    this.#seen.set(object, this.#seen.size);
    const node = this.#contents(object, depth);
    if (node !== undefined) return node;
    this.#seen.delete(object);
    return this.#refuse(object);
  }

  #contents(object: object, depth: number): Node | undefined {
    if (Array.isArray(object)) {
      if (isDense(object)) return this.#list('array', object, depth);
      return ['sparse', object.length, this.#fields(object, depth)];
    }
    if (Object.getPrototypeOf(object) === Object.prototype) return this.#fields(object, depth);
    if (ArrayBuffer.isView(object)) {
      return this.#bytes(
        viewName(object),
        new Uint8Array(object.buffer, object.byteOffset, object.byteLength),
      );
    }
    const ancestry = ancestryOf(object);
    if (ancestry !== null) return this.#instance(object, ancestry, depth);
    if (types.isArrayBuffer(object)) return this.#bytes('ArrayBuffer', new Uint8Array(object));
    if (types.isMap(object)) return this.#list('map', entriesOf(object).flat(), depth);
    if (types.isSet(object)) return this.#list('set', membersOf(object), depth);
    if (types.isDate(object)) return ['date', this.toNode(Date.prototype.getTime.call(object), depth)];
    if (types.isRegExp(object)) {
      const plain = structuredClone(object);
      return ['regexp', plain.source, plain.flags];
    }
    if (types.isSymbolObject(object) || types.isSharedArrayBuffer(object)) return undefined;
    if (types.isBoxedPrimitive(object))
      return ['boxed', this.toNode(structuredClone(object).valueOf(), depth)];
    return isOrdinary(object) ? this.#fields(object, depth) : undefined;
  }

  #list(tag: string, members: readonly unknown[], depth: number): Node {
    const node: Node[] = [tag];
    for (let i = 0; i < members.length; i++) node.push(this.toNode(members[i], depth));
    return node;
  }

  #fields(object: object, depth: number, keys = Object.keys(object)): Node {
    const node: Record<string, Node> = Object.create(null);
    for (const key of keys) node[key] = this.toNode(Reflect.get(object, key), depth);
    return node;
  }

  #bytes(type: string, bytes: Uint8Array): Node {
    this.blobs.push(bytes);
    return ['bytes', type, bytes.length];
  }

  #instance(object: object, { kind, address }: Ancestry, depth: number): Node | undefined {
    const shareableName = address?.fingerprint ?? null;
    if (kind.name === 'Object') return ['instance', shareableName, this.#fields(object, depth)];
    if (kind.name !== 'Error') return undefined;
    const [base, name, message] = kind.pack(object) as string[];
    const own = Object.keys(object).filter((key) => key !== 'name' && key !== 'message');
    this.#lenientDepth++;
    const fields = [this.#fields(kind.contents!(object) as object, depth), this.#fields(object, depth, own)];
    this.#lenientDepth--;
    return ['error', shareableName, base, name, message, ...fields];
  }

  #refuse(value: unknown): Node {
    if (this.#lenientDepth > 0) return show(value);
    throw typeError(
      `Cannot send ${show(value)} to another process. Code, ports, shared memory and Escapement's own objects ` +
        'belong to this one. Send data.',
      'ERR_NOT_CARRIABLE',
    );
  }
}

function viewName(view: ArrayBufferView): string {
  if (Buffer.isBuffer(view)) return 'Buffer';
  return typedArrayName(view) ?? 'DataView';
}
