/**
 * Standard output and standard error for Escapement's threads. Node sends a worker's output through its ancestors'
 * event loops, where the output is delayed or lost if any of them blocks. So these threads write to the file descriptor
 * themselves.
 */
import { fstatSync, write, writeSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { allocateWords, control, ControlWord, Mutex, wait, waitFor } from '../memory/index.ts';

/** A pipe keeps only small writes in one piece, so threads write one at a time. */
const consoleMutex = new Mutex(control, ControlWord.CONSOLE);
/** Nothing notifies this word, so waiting on it is a plain sleep. */
const sleepWord = allocateWords(1);

/** Whether to try again after a failed write. If the reader has gone, the rest of the output is dropped. */
function isFullPipe(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  if (code !== 'EAGAIN' && code !== 'EPIPE' && code !== 'EBADF' && code !== 'ECONNRESET') throw error;
  return code === 'EAGAIN';
}

/** Writes all of `bytes`, waiting for a slow reader. Node has no way to block until a pipe has room. */
export function writeFully(fd: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(fd, bytes, done);
    } catch (error) {
      if (!isFullPipe(error)) return;
      wait(sleepWord, 0, 0, 1);
    }
  }
}

/** The async form of `writeFully`, for the supervisor, which must not block. It holds the console mutex while it writes. */
export async function writeLocked(fd: number, bytes: Uint8Array): Promise<void> {
  await waitFor(consoleMutex.wait, undefined, 'Printing');
  try {
    for (let done = 0; done < bytes.length;) {
      try {
        done += (await promisify(write)(fd, bytes, done)).bytesWritten;
      } catch (error) {
        if (!isFullPipe(error)) return;
        await setTimeout(1);
      }
    }
  } finally {
    consoleMutex.unlock();
  }
}

/**
 * Makes a stream ignore `end` and `destroy`. Otherwise `stream.pipeline(source, process.stdout)`, which ends its
 * destination, would silence the thread from then on.
 */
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

/** `node:tty` is slow to load, and only a character device can be a terminal. */
function isTerminal(fd: number): boolean {
  try {
    if (process.platform !== 'win32' && !fstatSync(fd).isCharacterDevice()) return false;
  } catch {
    return false; // The file descriptor has been closed.
  }
  return process.getBuiltinModule('node:tty').isatty(fd);
}

export function redirectOutput(): void {
  for (const [stream, fd] of [
    [process.stdout, 1],
    [process.stderr, 2],
  ] as const) {
    if (isTerminal(fd)) stream.isTTY = true;
    keepOpen(stream);
    stream._write = (chunk: string | Uint8Array, encoding, done) =>
      stream._writev!([{ chunk, encoding }], done);
    stream._writev = (chunks, done) => {
      const parts = chunks.map(({ chunk, encoding }) =>
        typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk,
      );
      let failure: Error | undefined;
      consoleMutex.lock();
      try {
        for (const part of parts) writeFully(fd, part);
      } catch (error) {
        failure = error as Error;
      }
      consoleMutex.unlock();
      done(failure);
    };
  }
}
