/** The files that a command writes. */
import { closeSync, existsSync, openSync, realpathSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { messageOf, quote } from '../base/index.ts';
import { UsageError } from './command.ts';

const CHUNK_LENGTH = 2 ** 20;

/**
 * The only way to know that a file can be opened is to open it. This leaves an existing file unchanged, and removes a
 * file that it created.
 */
export function checkWritable(file: string, option: string): void {
  try {
    const existed = existsSync(file);
    if (existed && statSync(file).isFIFO()) return; // Closing a FIFO would send end-of-file to its reader.
    closeSync(openSync(file, 'a'));
    if (!existed) rmSync(realpathSync(file));
  } catch (error) {
    throw new UsageError(
      `${option} cannot write ${quote(file)} (${messageOf(error)}). The program has not been run.`,
    );
  }
}

export function hasContents(file: string): boolean {
  const stats = existsSync(file) && statSync(file);
  return stats && stats.isFile() && stats.size > 0;
}

function identityOf(file: string): string {
  try {
    if (!existsSync(file)) return join(realpathSync(dirname(file)), basename(file));
    const { dev, ino } = statSync(file, { bigint: true });
    return `${dev} ${ino}`;
  } catch {
    return file;
  }
}

/** Neither file has to exist. */
export function isSameFile(a: string, b: string): boolean {
  return identityOf(a) === identityOf(b);
}

export function writeParts(file: string, parts: Iterable<string>): void {
  const fd = openSync(file, 'w');
  try {
    let chunk = '';
    for (const part of parts) {
      if ((chunk += part).length < CHUNK_LENGTH) continue;
      writeFileSync(fd, chunk);
      chunk = '';
    }
    writeFileSync(fd, chunk);
  } finally {
    closeSync(fd);
  }
}
