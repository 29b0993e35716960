/**
 * Standard output and error for our threads. Node sends a worker's output through its parents' event loops, where it
 * is delayed or lost if any of them blocks. So our threads write to the file descriptor themselves.
 */
import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { allocateWords, control, Header, Mutex, wait } from '../core/index.ts';

/** A pipe keeps only small writes whole, so threads take turns. */
const turn = new Mutex(control, Header.CONSOLE);
const nap = allocateWords(1);

/** Writes all of `bytes`, waiting for a slow reader. If the reader has gone, the rest is dropped. */
export function writeFully(fd: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(fd, bytes, done);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EPIPE' || code === 'EBADF' || code === 'ECONNRESET') return;
      if (code !== 'EAGAIN') throw error;
      wait(nap, 0, 0, 1); // The pipe is full, and Node has no way to block until it is not.
    }
  }
}

/** `stream.pipeline(source, process.stdout)` ends its destination, which would silence the thread from then on. */
function keepOpen(stream: NodeJS.WriteStream): void {
  stream.destroy = () => stream;
  stream.end = (...args: unknown[]) => {
    const [chunk, encoding] = args.filter((arg) => typeof arg !== 'function');
    if (chunk !== undefined && chunk !== null) stream.write(chunk as string, encoding as BufferEncoding);
    process.nextTick(() => {
      (args.find((arg) => typeof arg === 'function') as (() => void) | undefined)?.();
      stream.emit('finish');
      stream.emit('close');
    });
    return stream;
  };
}

export function redirectOutput(): void {
  for (const [stream, fd] of [
    [process.stdout, 1],
    [process.stderr, 2],
  ] as const) {
    if (isatty(fd)) stream.isTTY = true;
    keepOpen(stream);
    stream._write = (chunk: string | Uint8Array, encoding, done) =>
      stream._writev!([{ chunk, encoding }], done);
    stream._writev = (chunks, done) => {
      const parts = chunks.map(({ chunk, encoding }) =>
        typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk,
      );
      let failure: Error | undefined;
      turn.lock();
      try {
        for (const part of parts) writeFully(fd, part);
      } catch (error) {
        failure = error as Error;
      }
      turn.unlock();
      done(failure);
    };
  }
}
