// The tasks of the word count. Each runs on threads of its own.
import { closeSync, openSync, readSync } from 'node:fs';
import { task } from 'escapement';

const PART_BYTES = 1 << 20;

/** A piece of a file's text, or the file's final status: that it has been read, or why it could not be read. */
export type Part = Buffer | { path: string; error?: string };

const isLetter = (byte: number): boolean => (byte | 32) >= 97 && (byte | 32) <= 122;

/** Reads a file in parts that end between words. */
export const read = task(import.meta.url, function* (path: Buffer): Generator<Part> {
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    let part = Buffer.allocUnsafe(PART_BYTES);
    let kept = 0; // The start of a word that the last read cut off.
    for (let got; (got = readSync(file, part, kept, part.length - kept, null)) > 0;) {
      const size = kept + got;
      let end = size;
      while (end > 0 && isLetter(part[end - 1])) end--;
      if (end > 0) yield part.subarray(0, end);
      kept = part.copy(part, 0, end, size);
      if (kept === part.length) part = Buffer.concat([part], 2 * kept);
    }
    if (kept > 0) yield part.subarray(0, kept);
    yield { path: String(path) };
  } catch (error) {
    yield { path: String(path), error: (error as Error).message };
  } finally {
    if (file !== undefined) closeSync(file);
  }
});

/** Counts the words in a part, and passes anything else on. */
export const count = task(import.meta.url, (part: Part) => {
  if (!Buffer.isBuffer(part)) return part;
  const counts = new Map<string, number>();
  // As Latin-1, no other character has an ASCII letter for its lower case.
  for (const word of part
    .toString('latin1')
    .toLowerCase()
    .match(/[a-z]+/g) ?? []) {
    counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return { counts, bytes: part.length };
});
