/** Writes values in the format of `Tag`. */
import { types } from 'node:util';
import { show, typeError } from '../base/index.ts';
import { type Ancestry, ancestryOf, MAX_DEPTH } from './classes.ts';
import { copyBytes } from './copy.ts';
import type { Frame } from './frame.ts';
import { MAX_KEYS, omitKey, writeKeys } from './key-list.ts';
import { mustNotCopy } from './move.ts';
import { writeByte, writeHead, writeNumber, writeString } from './primitives.ts';
import { expectedShape, findShape, guessShape, noteShape, rememberGuess } from './shape-cache.ts';
import { tooDeep } from './share.ts';
import { entriesOf, isDense, isOrdinary, membersOf, typedArrayName } from './structured-clone.ts';
import { Tag, VIEWS } from './tags.ts';

/** Most items hold few objects, and searching a short list beats hashing. */
const SHORT_LIST = 16;

/** What a writer does with a value that bytes cannot carry as it is. */
export const enum WriterMode {
  /** It throws an error. It copies the bytes of a view of shared memory. */
  STRICT,
  /** It writes a description of the value, so that an error can always be sent. */
  LENIENT,
  /** It throws `NOT_DATA` at any object that a message would share or move. */
  DATA_ONLY,
}

export const NOT_DATA = Symbol('not data');

export class Writer {
  readonly #frame: Frame;
  #mode: WriterMode;
  /**
   * The objects written so far. The initial length is enough for a small item, since an empty array would have to grow.
   */
  readonly #objects: object[] = new Array(4);
  #count = 0;
  #numbers: Map<object, number> | null = null;
  #depth = 0;

  constructor(frame: Frame, mode: WriterMode) {
    this.#frame = frame;
    this.#mode = mode;
  }

  value(value: unknown): void {
    if (typeof value === 'string') this.#string(value);
    else if (typeof value === 'number') writeNumber(value, this.#frame);
    else if (typeof value === 'object') this.#object(value);
    else if (typeof value === 'boolean') this.#byte(value ? Tag.TRUE : Tag.FALSE);
    else if (value === undefined) this.#byte(Tag.UNDEFINED);
    else if (typeof value === 'bigint') this.#tagged(Tag.BIGINT, value.toString(16));
    else this.#refuse(value, `A ${typeof value} cannot cross threads. Send data, and put code in a task.`);
  }

  #byte(byte: number): void {
    writeByte(byte, this.#frame);
  }

  #int(value: number): void {
    const at = this.#frame.extend(4);
    this.#frame.view.setInt32(at, value, true);
  }

  #head(tag: Tag, value: number): void {
    writeHead(tag, value, this.#frame);
  }

  #tagged(tag: Tag, value: unknown): void {
    this.#byte(tag);
    this.value(value);
  }

  #blob(bytes: Uint8Array): void {
    this.#int(bytes.length);
    const at = this.#frame.extend(bytes.length);
    copyBytes(bytes, 0, this.#frame.bytes, at, bytes.length);
  }

  #string(text: string): void {
    writeString(text, this.#frame);
  }

  #numberOf(object: object): number {
    if (this.#numbers !== null) return this.#numbers.get(object) ?? -1;
    const objects = this.#objects;
    for (let i = 0; i < this.#count; i++) if (objects[i] === object) return i;
    return -1;
  }

  #register(object: object): void {
    if (this.#numbers !== null) this.#numbers.set(object, this.#numbers.size);
    else {
      this.#objects[this.#count++] = object;
      if (this.#count > SHORT_LIST) this.#numbers = new Map(this.#objects.map((o, i) => [o, i]));
    }
  }

  #object(object: object | null): void {
    if (object === null) return this.#byte(Tag.NULL);
    const number = this.#numberOf(object);
    if (number >= 0) return this.#head(Tag.REFERENCE, number);
    if (++this.#depth > MAX_DEPTH) throw tooDeep();
    if (Array.isArray(object)) this.#array(object);
    else {
      const shape = expectedShape(object, this.#count);
      if (shape !== null) {
        this.#register(object);
        shape.write(object, Object.prototype, this, this.#frame, shape.writeKeys(this.#frame));
      } else if (Object.getPrototypeOf(object) === Object.prototype) this.#ordinary(object, Object.prototype);
      else this.#special(object);
    }
    this.#depth--;
  }

  #ordinary(object: object, inherited: object): void {
    const ordinal = this.#count;
    this.#register(object);
    const keys = Object.keys(object);
    if (keys.length === 0 || keys.length > MAX_KEYS) return this.#dictionary(object, keys);
    const shape = guessShape(keys);
    if (shape === null) return this.#keyedObject(object, keys, inherited);
    if (inherited === Object.prototype) noteShape(shape, ordinal);
    shape.write(object, inherited, this, this.#frame, shape.writeKeys(this.#frame));
  }

  #keyedObject(object: object, keys: string[], inherited: object): void {
    const frame = this.#frame;
    const at = writeKeys(keys, frame);
    if (at < 0) return this.#dictionary(object, keys);
    const shape = findShape(frame, at, (frame.size - at) >> 2);
    if (shape !== null) {
      rememberGuess(shape);
      return shape.write(object, inherited, this, frame, at);
    }
    this.#values(object, keys, at);
  }

  /** V8 reads fields fastest in a `for…in`. The loop visits `keys` in order, except for any that a getter deletes. */
  #values(object: object, keys: string[], at: number): void {
    let i = 0;
    for (const key in object) {
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      for (; i < keys.length && keys[i] !== key; at += 1 + keys[i++].length) omitKey(this.#frame, at);
      if (i === keys.length) return;
      this.value((object as Record<string, unknown>)[key]);
      at += 1 + keys[i++].length;
    }
    for (; i < keys.length; at += 1 + keys[i++].length) omitKey(this.#frame, at);
  }

  #dictionary(object: object, keys: string[]): void {
    this.#byte(Tag.OBJECT);
    this.#fields(object, keys);
  }

  #fields(object: object, keys = Object.keys(object)): void {
    for (const key of keys) {
      if (!Object.hasOwn(object, key)) continue; // A getter has deleted it.
      this.#string(key);
      this.value((object as Record<string, unknown>)[key]);
    }
    this.#byte(Tag.END);
  }

  #array(array: unknown[]): void {
    this.#register(array);
    const length = array.length;
    if (!isDense(array)) {
      this.#head(Tag.SPARSE_ARRAY, length);
      return this.#fields(array);
    }
    this.#head(Tag.ARRAY, length);
    for (let i = 0; i < length; i++) this.value(array[i]);
  }

  #special(object: object): void {
    if (ArrayBuffer.isView(object)) return this.#view(object);
    const ancestry = ancestryOf(object);
    if (ancestry !== null) return this.#instance(object, ancestry);
    if (types.isMap(object)) return this.#collection(Tag.MAP, object, entriesOf(object).flat());
    if (types.isSet(object)) return this.#collection(Tag.SET, object, membersOf(object));
    if (types.isDate(object)) {
      this.#register(object);
      return this.#tagged(Tag.DATE, Date.prototype.getTime.call(object));
    }
    if (types.isArrayBuffer(object)) {
      if (this.#mode === WriterMode.DATA_ONLY && mustNotCopy(object)) throw NOT_DATA;
      this.#register(object);
      if (object.resizable) this.#tagged(Tag.RESIZABLE_BUFFER, object.maxByteLength);
      else this.#byte(Tag.ARRAY_BUFFER);
      return this.#blob(new Uint8Array(object));
    }
    // A clone has none of the overrides that a subclass or an own field may make.
    if (types.isRegExp(object)) {
      const { source, flags } = structuredClone(object);
      this.#register(object);
      this.#tagged(Tag.REGEXP, source);
      return this.#string(flags);
    }
    if (isBoxedData(object)) {
      this.#register(object);
      return this.#tagged(Tag.BOXED, structuredClone(object).valueOf());
    }
    if (!types.isSharedArrayBuffer(object) && isOrdinary(object))
      return this.#ordinary(object, Object.getPrototypeOf(object) ?? Object.prototype);
    this.#refuse(object, "It cannot be carried as bytes. Ports and shared memory go in a thread's args.");
  }

  #collection(tag: Tag, collection: object, values: unknown[]): void {
    this.#register(collection);
    this.#byte(tag);
    for (const value of values) this.value(value);
    this.#byte(Tag.END);
  }

  /**
   * For a view of part of an ArrayBuffer, writes only that part, unless the whole ArrayBuffer has already been written.
   */
  #view(view: ArrayBufferView): void {
    const { buffer, byteOffset, byteLength } = view;
    if (this.#mode === WriterMode.DATA_ONLY && mustNotCopy(buffer)) throw NOT_DATA;
    const type = VIEWS.indexOf(Buffer.isBuffer(view) ? 'Buffer' : (typedArrayName(view) ?? 'DataView'));
    if ((byteLength === buffer.byteLength && types.isArrayBuffer(buffer)) || this.#numberOf(buffer) >= 0) {
      this.#byte(Tag.VIEW_OF);
      this.#byte(type);
      this.value(buffer);
      this.#int(byteOffset);
      this.#int(byteLength);
    } else {
      this.#byte(Tag.VIEW);
      this.#byte(type);
      this.#blob(new Uint8Array(buffer, byteOffset, byteLength));
    }
    this.#register(view);
  }

  #instance(object: object, { kind, address }: Ancestry): void {
    if (kind.live) {
      return this.#refuse(
        object,
        `This ${kind.name} cannot be carried as bytes. Make it on the thread that needs it first, and pass it in a thread's args.`,
      );
    }
    this.#tagged(Tag.INSTANCE, kind.name);
    this.value(address);
    this.value(kind.pack(object));
    this.#register(object);
    const mode = this.#mode;
    if (kind.name === 'Error') this.#mode = WriterMode.LENIENT;
    this.value(kind.contents?.(object));
    this.#fields(object);
    this.#mode = mode;
  }

  #refuse(value: unknown, reason: string): void {
    if (this.#mode === WriterMode.LENIENT) return this.#string(show(value));
    if (this.#mode === WriterMode.DATA_ONLY && typeof value === 'object') throw NOT_DATA;
    throw typeError(`Cannot send ${show(value)}. ${reason}`, 'ERR_NOT_CARRIABLE');
  }
}

function isBoxedData(object: object): boolean {
  return types.isBoxedPrimitive(object) && !types.isSymbolObject(object);
}
