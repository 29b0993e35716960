/**
 * Reads values in the format of `Tag`. Damaged bytes give some value or an error, in time and memory proportional to
 * their size.
 *
 * READ-1  Every step consumes at least one byte.
 * READ-2  A count in the input is rejected if it is more than the input could hold.
 * READ-3  A value's type is checked before the value is used. A few bytes can describe an array that would take for
 *         ever to turn into a string.
 */
import { IllegalStateError } from '../base/index.ts';
import { type Address, resolveNow } from '../modules/index.ts';
import { type Class, defineField, kindNamed, MAX_DEPTH } from './classes.ts';
import { copyBytes } from './copy.ts';
import { arrayOfHoles, damaged, isClassAddress, isSeed, orDamaged } from './validation.ts';
import { Format, type Frame } from './frame.ts';
import { readKeys } from './key-list.ts';
import { findShape } from './shape-cache.ts';
import { Tag, VIEWS } from './tags.ts';
import { readKey, readText } from './text.ts';

type ViewClass = (new (buffer: ArrayBuffer, offset: number, length: number) => ArrayBufferView) & {
  BYTES_PER_ELEMENT?: number;
};

/**
 * Sets a field of a plain object. Assigning is faster than defining, but would hit an inherited setter or read-only
 * field.
 */
function setField(object: object, key: string, value: unknown): void {
  if (Object.hasOwn(Object.prototype, key)) defineField(object, key, value);
  else (object as Record<string, unknown>)[key] = value;
}

export class Reader {
  readonly #frame: Frame;
  /**
   * The objects read so far, by number. A keyed object is created after its values, and is null here until then. The
   * initial length is enough for a small item.
   */
  readonly #objects: unknown[] = new Array(4);
  #objectCount = 0;
  #at = 0;
  #depth = 0;
  /** The total length of all arrays so far. Each element takes at least one byte of input. */
  #elements = 0;
  #unloaded: { address: Address; cause: unknown } | null = null;

  constructor(frame: Frame) {
    this.#frame = frame;
  }

  item(): unknown {
    const item = this.value();
    if (this.#at !== this.#frame.size) throw damaged();
    if (this.#unloaded === null) return item;
    // The item has left its buffer, so the error carries it.
    const { address, cause } = this.#unloaded;
    const message =
      `This thread could not load the class ${address.fingerprint} from ${address.url}. Import that module here ` +
      "first. This error's `item` is the item without that class.";
    throw Object.assign(new IllegalStateError(message, { cause }), { item });
  }

  #skip(count: number): number {
    const at = this.#at;
    if (count > this.#frame.size - at) throw damaged();
    this.#at = at + count;
    return at;
  }

  #byte(): number {
    return this.#frame.bytes[this.#skip(1)];
  }

  #count(): number {
    return this.#frame.view.getUint32(this.#skip(4), true);
  }

  #atEnd(): boolean {
    if (this.#byte() === Tag.END) return true;
    this.#at--;
    return false;
  }

  value(): unknown {
    const tag = this.#byte();
    if (tag >= Tag.SHORT_ASCII) return this.#text(tag - Tag.SHORT_ASCII, Format.UTF8);
    switch (tag) {
      case Tag.INT32:
        return this.#frame.view.getInt32(this.#skip(4), true);
      case Tag.FLOAT64:
        return this.#frame.view.getFloat64(this.#skip(8), true);
      case Tag.UNDEFINED:
        return undefined;
      case Tag.NULL:
        return null;
      case Tag.FALSE:
        return false;
      case Tag.TRUE:
        return true;
      case Tag.UTF8:
        return this.#text(this.#count(), Format.UTF8);
      case Tag.UTF16:
        return this.#text(this.#count(), Format.UTF16);
      case Tag.REFERENCE:
        return this.#reference();
    }
    // One level more than the writer allows, since a bigint counts here and not there.
    if (this.#depth++ > MAX_DEPTH) throw damaged();
    const value =
      tag === Tag.KEYED_OBJECT ? this.#keyedObject() : tag === Tag.ARRAY ? this.#array() : this.#special(tag);
    this.#depth--;
    return value;
  }

  #fail(): never {
    throw damaged();
  }

  #text(size: number, format: Format): string {
    return readText(this.#frame, this.#skip(size), size, format);
  }

  #string(): string {
    const value = this.value();
    return typeof value === 'string' ? value : this.#fail(); // READ-3
  }

  #number(): number {
    const value = this.value();
    return typeof value === 'number' ? value : this.#fail(); // READ-3
  }

  #register<T>(object: T): T {
    this.#objects[this.#objectCount++] = object;
    return object;
  }

  #reference(): unknown {
    const number = this.#count();
    // A keyed object that one of its own values refers to must be created now, and filled later.
    return number < this.#objectCount ? (this.#objects[number] ??= {}) : this.#fail();
  }

  #keyedObject(): object {
    const words = this.#byte();
    const at = this.#skip(4 * words);
    const number = this.#objectCount;
    this.#register(null);
    const shape = findShape(this.#frame, at, words);
    const object = shape === null ? this.#values(readKeys(this.#frame, at, this.#at)) : shape.read(this);
    const early = this.#objects[number] as object | null;
    if (early === null) return (this.#objects[number] = object);
    for (const [key, value] of Object.entries(object)) setField(early, key, value);
    return early;
  }

  #values(keys: string[]): object {
    const object = {};
    for (const key of keys) setField(object, key, this.value());
    return object;
  }

  #key(tag: number): string {
    const size = tag - Tag.SHORT_ASCII;
    if (size >= 0) return readKey(this.#frame.bytes, this.#skip(size), size);
    if (tag !== Tag.UTF8 && tag !== Tag.UTF16) throw damaged();
    return this.#text(this.#count(), tag === Tag.UTF8 ? Format.UTF8 : Format.UTF16);
  }

  #fields(object: object): object {
    for (let tag; (tag = this.#byte()) !== Tag.END;) setField(object, this.#key(tag), this.value());
    return object;
  }

  /** Like `#fields`, for an object whose prototype may have setters or read-only fields. */
  #definedFields(object: object): object {
    for (let tag; (tag = this.#byte()) !== Tag.END;) {
      const key = this.#key(tag);
      if (key === 'length' && Array.isArray(object)) throw damaged(); // READ-3
      defineField(object, key, this.value());
    }
    return object;
  }

  #array(): unknown[] {
    const length = this.#count();
    if ((this.#elements += length) > this.#frame.size) throw damaged(); // READ-2
    const array = this.#register(new Array<unknown>(length));
    for (let i = 0; i < length; i++) array[i] = this.value();
    return array;
  }

  #special(tag: number): unknown {
    switch (tag) {
      case Tag.OBJECT:
        return this.#fields(this.#register({}));
      case Tag.BIGINT: {
        const digits = this.#string();
        return orDamaged(() => (digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`)));
      }
      case Tag.SPARSE_ARRAY:
        return this.#definedFields(this.#register(arrayOfHoles(this.#count())));
      case Tag.MAP: {
        const map = this.#register(new Map());
        while (!this.#atEnd()) map.set(this.value(), this.value());
        return map;
      }
      case Tag.SET: {
        const set = this.#register(new Set());
        while (!this.#atEnd()) set.add(this.value());
        return set;
      }
      case Tag.DATE:
        return this.#register(new Date(this.#number()));
      case Tag.ARRAY_BUFFER:
        return this.#register(this.#blob());
      case Tag.VIEW: {
        const type = this.#byte();
        const buffer = this.#blob();
        return this.#view(type, buffer, 0, buffer.byteLength);
      }
      case Tag.VIEW_OF:
        return this.#view(this.#byte(), this.value(), this.#count(), this.#count());
      case Tag.INSTANCE:
        return this.#instance();
      case Tag.REGEXP: {
        const [source, flags] = [this.#string(), this.#string()];
        return this.#register(orDamaged(() => new RegExp(source, flags)));
      }
      case Tag.BOXED: {
        const value = this.value();
        return typeof value === 'object' || value === undefined
          ? this.#fail()
          : this.#register(Object(value));
      }
      case Tag.RESIZABLE_BUFFER: {
        const [maxByteLength, bytes] = [this.#number(), new Uint8Array(this.#blob())];
        const buffer = orDamaged(() => new ArrayBuffer(bytes.length, { maxByteLength }));
        new Uint8Array(buffer).set(bytes);
        return this.#register(buffer);
      }
      default:
        throw damaged();
    }
  }

  #blob(): ArrayBuffer {
    const size = this.#count();
    const at = this.#skip(size);
    const bytes = Buffer.allocUnsafeSlow(size);
    copyBytes(this.#frame.bytes, at, bytes, 0, size);
    return bytes.buffer;
  }

  #view(type: number, buffer: unknown, offset: number, size: number): ArrayBufferView {
    if (!(buffer instanceof ArrayBuffer) || offset + size > buffer.byteLength) throw damaged();
    if (VIEWS[type] === 'Buffer') return this.#register(Buffer.from(buffer, offset, size));
    const View: ViewClass = Reflect.get(globalThis, VIEWS[type] ?? this.#fail()) ?? this.#fail();
    const unit = View.BYTES_PER_ELEMENT ?? 1;
    if (offset % unit !== 0 || size % unit !== 0) throw damaged();
    return this.#register(new View(buffer, offset, size / unit));
  }

  #instance(): object {
    const kind = kindNamed(this.#string());
    if (kind === undefined || kind.live) throw damaged();
    const address = this.value();
    const seed = this.value();
    if ((address !== undefined && !isClassAddress(address)) || !isSeed(seed)) throw damaged(); // READ-3
    const subclass = address && this.#class(address);
    const object = this.#register(orDamaged(() => kind.create(seed, subclass)));
    const contents = this.value();
    if (kind.fill !== undefined) orDamaged(() => kind.fill!(object, contents));
    return this.#definedFields(object);
  }

  #class(address: Address): Class | undefined {
    try {
      return resolveNow(address) as Class;
    } catch (cause) {
      this.#unloaded ??= { address, cause };
      return undefined;
    }
  }
}
