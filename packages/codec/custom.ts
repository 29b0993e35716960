import { types } from 'node:util';
import { checkType, show, typeError } from '../base/index.ts';
import { define, fingerprintOf, moduleUrl } from '../modules/index.ts';
import { Codec, type CodecSpec } from './codec.ts';
import type { Frame } from './frame.ts';
import { copyRawBytes, readRawBytes } from './raw.ts';

/** What `codecs.define` takes: a pair of functions that undo each other. */
export interface CodecDefinition<T> {
  /** Turns an item into bytes. They are copied before the post returns, so every call may return the same array. */
  encode(item: T): Uint8Array;
  /** Turns bytes back into an item. Each call gets a new array, which it may keep. */
  decode(bytes: Uint8Array): T;
}

export class CustomCodec<T> extends Codec<T> {
  readonly spec: CodecSpec;
  readonly #definition: CodecDefinition<T>;

  constructor(module: string | URL, definition: CodecDefinition<T>) {
    super();
    const url = moduleUrl(module, 'codecs.define()');
    const encode = checkType(definition?.encode, 'function', "A codec's encode");
    checkType(definition.decode, 'function', "A codec's decode");
    this.#definition = definition;
    this.spec = { address: define({ kind: 'codec', url, fingerprint: fingerprintOf(encode) }, this) };
  }

  write(item: T, frame: Frame): void {
    const bytes = this.#definition.encode(item);
    if (!types.isUint8Array(bytes))
      throw typeError(`A codec's encode must return a Uint8Array, not ${show(bytes)}.`);
    copyRawBytes(bytes, frame); // Another item may be encoded into the same array before this one is posted.
  }

  read(frame: Frame): T {
    return this.#definition.decode(readRawBytes(frame));
  }
}
