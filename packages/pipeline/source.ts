/** Reading each kind of source, and closing it early. */
import { Readable } from 'node:stream';
import { show, typeError } from '../base/index.ts';
import { RTEventBuffer } from '../buffer/index.ts';

/** An iterable, an async iterable, a Node or web stream, or a buffer. */
export type Source<T> = Iterable<T> | AsyncIterable<T>;

export interface SourceReader {
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>>;
  /** May be called while a `next` is pending. */
  close(): unknown;
}

export function checkSource<T>(source: Source<T>): Source<T> {
  if (
    typeof source === 'object' &&
    source !== null &&
    (Symbol.asyncIterator in source || Symbol.iterator in source)
  ) {
    return source;
  }
  const hint = typeof source === 'string' ? ' Put a single string in an array.' : '';
  throw typeError(
    `pipeline() takes an iterable, an async iterable, a stream or a buffer, not ${show(source)}.${hint}`,
  );
}

export function openSource(source: Source<unknown>): SourceReader {
  // The first use of the global `ReadableStream` loads its module, which is slow. So check for `getReader` first.
  if ('getReader' in source && source instanceof ReadableStream) {
    const reader = source.getReader();
    return {
      next: () => reader.read() as Promise<IteratorResult<unknown>>,
      close: () => reader.cancel(),
    };
  }
  if (!(Symbol.asyncIterator in source)) {
    const iterator = source[Symbol.iterator]();
    return { next: () => iterator.next(), close: () => iterator.return?.() };
  }
  const iterator = source[Symbol.asyncIterator]();
  return {
    next: () => Promise.resolve(iterator.next()),
    close() {
      // An iterator's own `return` is queued behind a pending `next`, which may never settle. So end the source
      // directly too.
      const returned = iterator.return?.();
      if (source instanceof Readable) source.destroy();
      if (source instanceof RTEventBuffer) source.close();
      return returned;
    },
  };
}
