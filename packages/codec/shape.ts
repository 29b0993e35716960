/** A *shape* is the generated code that writes and reads keyed objects with one particular list of keys. */
import type { Frame } from './frame.ts';
import { generate, quote } from './generate.ts';
import { omitKey, startKeyedObject } from './key-list.ts';
import { writeNumber, writeString } from './primitives.ts';

interface Sink {
  value(value: unknown): void;
}

interface Source {
  value(): unknown;
}

export interface Shape {
  readonly keys: readonly string[];
  /** The encoded key list. */
  readonly words: Int32Array;
  /**
   * Writes the values of an object whose key list starts at `keysAt`. `inherited` has every property that it inherits.
   */
  readonly write: (object: object, inherited: object, sink: Sink, frame: Frame, keysAt: number) => void;
  /** Whether `object` is a plain object with exactly these keys, in order. This is faster than `Object.keys`. */
  readonly matches: (object: object) => boolean;
  /** Appends the tag and the key list, and returns where the keys start. */
  readonly writeKeys: (frame: Frame) => number;
  readonly read: (source: Source) => object;
}

export function makeShape(keys: readonly string[], words: Int32Array): Shape {
  let offset = 0;
  const writes = keys.map((key) => {
    const [name, at] = [quote(key), offset];
    offset += 1 + key.length;
    // A getter may have deleted the field. For a name that is not inherited, `in` is cheaper than `hasOwn`. But `in`
    // can be false for a proxy's own field, so `hasOwn` is the fallback.
    return `
      if ((!(${name} in inherited) && ${name} in object) || hasOwn(object, ${name})) {
        const value = object[${name}];
        if (typeof value === 'number') writeNumber(value, frame);
        else if (typeof value === 'string') writeString(value, frame);
        else sink.value(value);
      } else omitKey(frame, keysAt + ${at});`;
  });
  const keyWrites = Array.from(words, (word, i) => `view.setInt32(at + ${4 * i}, ${word}, true);`);
  // The `in` tells V8 the object's hidden class, from which it knows the prototype without a call.
  const code = generate<Omit<Shape, 'keys' | 'words'>>(
    { hasOwn: Object.hasOwn, keys, omitKey, startKeyedObject, writeNumber, writeString },
    `return {
      matches(object) {
        let count = 0;
        for (const key in object)
          if (count === ${keys.length} || key !== keys[count++] || !Object.prototype.hasOwnProperty.call(object, key)) return false;
        return count === ${keys.length} && ${quote(keys[0])} in object && Object.getPrototypeOf(object) === Object.prototype;
      },
      writeKeys(frame) {
        const at = startKeyedObject(${words.length}, frame), view = frame.view;
        ${keyWrites.join('')}
        return at;
      },
      write(object, inherited, sink, frame, keysAt) { ${writes.join('')} },
      read: (source) => ({ ${keys.map((key) => `${quote(key)}: source.value()`).join(', ')} }),
    };`,
  );
  return { keys, words, ...code };
}
