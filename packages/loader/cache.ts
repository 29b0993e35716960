/**
 * The compile cache: the image with V8's code cache, in a file inside the installed package. Loading from the cache is
 * several times as fast as compiling. The file may be missing, damaged, deleted or unwritable at any time. A user who
 * can write to the cache is trusted as much as a user who can write to the code beside it.
 *
 *   file     | payload | the payload again, byte-swapped | a copy of the image file |
 *   payload  | size of the JSON | JSON: `Metadata` | runtime | piscina | V8's code cache | padding |
 *
 * V8 checks a code cache against its own version, its flags and the length of the source, and nothing else. It runs stale code
 * after an edit of the same length, and crashes on a damaged byte. So a cache is used only if:
 *
 * CACHE-1  Its copy of the image file equals the installed file.
 * CACHE-2  Its two payloads agree. The byte swap keeps a search and replace from changing both payloads in the same
 *          way.
 * CACHE-3  It was made at the same path. A code cache holds the script's filename, and Node 20 uses that filename in
 *          place of the one passed to `vm.Script`.
 *
 * Comparing bytes is exact, and takes less time than loading node:zlib or node:crypto for a checksum.
 *
 * CACHE-4  A writer renames a finished file into place, so concurrent readers and writers need no lock.
 */
import { type Image, type ImageFile, textOf } from './image.ts';
import { parseImageFile } from './installed.ts';

interface Metadata {
  readonly path: string;
  readonly boot: string;
  readonly lineOffsets: readonly [runtime: number, piscina: number];
  readonly sizes: readonly number[];
}

const HEADER_BYTES = 4;
/** `swap64` needs a length that is a multiple of this. */
const SWAP_BYTES = 8;
/** Comparisons reuse two buffers of this size, since touching new memory costs more than reading into it. */
const CHUNK_BYTES = 64 * 1024;
/** Each version of Node has its own cache file. A write deletes all but this many of the newest files. */
const MAX_FILES = 4;
/** A temporary file this old was left by a writer that was killed. */
const MAX_TEMPORARY_AGE_MS = 60_000;
/** The names of cache files and of their temporary files. */
const FILE_NAME = /^v\d+\.\d+\.\d+.*-\w+-\w+(\.\w+\.tmp)?$/;

/** V8 counts the blocks of only those functions that it compiles while it is measuring coverage. */
export function isMeasuringCoverage(): boolean {
  return Boolean(process.env.NODE_V8_COVERAGE);
}

function cachePathOf(imagePath: string): string | undefined {
  if (process.env.NODE_DISABLE_COMPILE_CACHE || isMeasuringCoverage()) return undefined;
  const name = `${process.version}-${process.platform}-${process.arch}`;
  return process.getBuiltinModule('node:path').join(imagePath, '..', '.cache', name);
}

/**
 * Returns the payload in shared memory, ready for workers, or undefined if CACHE-1 or CACHE-2 fails. The arguments are
 * the file descriptors of the cache file and of the installed image file.
 */
function readVerifiedPayload(cache: number, installed: number): Buffer | undefined {
  const fs = process.getBuiltinModule('node:fs');
  const installedSize = fs.fstatSync(installed).size;
  const payloadSize = (fs.fstatSync(cache).size - installedSize) / 2;
  if (payloadSize <= 0 || payloadSize % SWAP_BYTES !== 0) return undefined;

  const read = (file: number, into: Buffer, position: number, size: number): Buffer =>
    into.subarray(0, fs.readSync(file, into, 0, Math.min(size, into.length), position));
  const [left, right] = [Buffer.allocUnsafeSlow(CHUNK_BYTES), Buffer.allocUnsafeSlow(CHUNK_BYTES)];
  for (let at = 0; at < installedSize; at += CHUNK_BYTES) {
    const copy = read(cache, left, 2 * payloadSize + at, CHUNK_BYTES);
    if (!copy.equals(read(installed, right, at, CHUNK_BYTES))) return undefined; // CACHE-1
  }
  const payload = Buffer.from(new SharedArrayBuffer(payloadSize));
  read(cache, payload, 0, payloadSize);
  for (let at = 0; at < payloadSize; at += CHUNK_BYTES) {
    const copy = read(cache, left, payloadSize + at, payloadSize - at).swap64();
    if (!copy.equals(payload.subarray(at, at + CHUNK_BYTES))) return undefined; // CACHE-2
  }
  return payload;
}

function decode(payload: Buffer, imagePath: string): ImageFile | undefined {
  let at = HEADER_BYTES;
  const next = (size: number): Buffer => payload.subarray(at, (at += size));
  const { path, boot, lineOffsets, sizes }: Metadata = JSON.parse(next(payload.readUInt32LE(0)).toString());
  if (path !== imagePath) return undefined; // CACHE-3
  const [runtime, piscina, cachedData] = sizes.map(next);
  return {
    boot,
    runtime: { lineOffset: lineOffsets[0], source: runtime, cachedData },
    piscina: { lineOffset: lineOffsets[1], source: piscina },
  };
}

function encode({ boot, runtime, piscina }: ImageFile, path: string): Buffer {
  const parts = [runtime.source, piscina.source, runtime.cachedData] as Uint8Array[];
  const metadata: Metadata = {
    path,
    boot,
    lineOffsets: [runtime.lineOffset, piscina.lineOffset],
    sizes: parts.map(({ length }) => length),
  };
  const json = Buffer.from(JSON.stringify(metadata));
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32LE(json.length);
  const size = parts.reduce((sum, { length }) => sum + length, HEADER_BYTES + json.length);
  return Buffer.concat([header, json, ...parts], Math.ceil(size / SWAP_BYTES) * SWAP_BYTES);
}

/** The cached form of the image file at `imagePath`, if there is a valid one. */
export function readCache(imagePath: string): ImageFile | undefined {
  const cachePath = cachePathOf(imagePath);
  if (cachePath === undefined) return undefined;
  const fs = process.getBuiltinModule('node:fs');
  const files: number[] = [];
  try {
    // Without O_NONBLOCK, opening a named pipe would wait for a writer.
    for (const path of [cachePath, imagePath])
      files.push(fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK));
    const payload = readVerifiedPayload(files[0], files[1]);
    return payload && decode(payload, imagePath);
  } catch {
    return undefined;
  } finally {
    for (const file of files) fs.closeSync(file);
  }
}

/** Also deletes what is in the way: a file in place of the folder, or a folder in place of the cache file. */
function makeFolderFor(cachePath: string): string {
  const fs = process.getBuiltinModule('node:fs');
  const folder = process.getBuiltinModule('node:path').dirname(cachePath);
  if (fs.statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) fs.unlinkSync(folder);
  // A user who can write to the folder chooses the code that runs, so the folder's mode is not left to the umask.
  fs.mkdirSync(folder, { recursive: true, mode: 0o755 });
  if (fs.lstatSync(cachePath, { throwIfNoEntry: false })?.isDirectory())
    fs.rmSync(cachePath, { recursive: true });
  return folder;
}

/** Other writers' temporary files do not count as caches, or a few programs that start together would evict real ones. */
function deleteOldFiles(folder: string, cachePath: string): void {
  const fs = process.getBuiltinModule('node:fs');
  const others = fs
    .readdirSync(folder)
    .filter((name) => FILE_NAME.test(name))
    .map((name) => process.getBuiltinModule('node:path').join(folder, name))
    .filter((path) => path !== cachePath)
    .map((path) => ({ path, writtenMs: fs.lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0 }))
    .sort((a, b) => b.writtenMs - a.writtenMs);
  const caches = others.filter(({ path }) => !path.endsWith('.tmp'));
  const abandoned = others.filter(
    ({ path, writtenMs }) => path.endsWith('.tmp') && writtenMs < Date.now() - MAX_TEMPORARY_AGE_MS,
  );
  for (const { path } of [...caches.slice(MAX_FILES - 1), ...abandoned]) fs.rmSync(path, { force: true });
}

function hasSameText(a: ImageFile, b: ImageFile): boolean {
  return (
    a.boot === b.boot && textOf(a.runtime) === textOf(b.runtime) && textOf(a.piscina) === textOf(b.piscina)
  );
}

/** Saves an image whose sources and code cache are bytes. A failure to save is ignored. */
export function writeCache(image: Image): void {
  const cachePath = image.path && cachePathOf(image.path);
  if (!cachePath) return;
  const fs = process.getBuiltinModule('node:fs');
  const temporary = `${cachePath}.${Math.random().toString(36).slice(2)}.tmp`;
  try {
    const folder = makeFolderFor(cachePath);
    // Create the file first, so that a read-only package fails before the rest of the work is done.
    fs.writeFileSync(temporary, '', { flag: 'wx', mode: 0o644 });
    try {
      // The image file may have been edited since this program loaded it. The old code would then pass CACHE-1.
      const installed = fs.readFileSync(image.path);
      if (!hasSameText(parseImageFile(image.path, installed), image)) return;
      const payload = encode(image, image.path);
      const bytes = Buffer.concat([payload, Buffer.from(payload).swap64(), installed]);
      fs.writeFileSync(temporary, bytes, { flag: 'r+' });
      fs.renameSync(temporary, cachePath); // CACHE-4
    } finally {
      fs.rmSync(temporary, { force: true });
    }
    deleteOldFiles(folder, cachePath);
  } catch {
    // The next program compiles the image again.
  }
}
