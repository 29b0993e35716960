/**
 * The image with V8's compiled form of it, kept in a file inside the installed package, which is trusted no less than the code
 * beside it. It makes loading several times as fast. It can be missing, deleted or unwritable at any time.
 *
 *   | size of the JSON | size of the source | JSON: the image without the next two | source | compiled form |
 */
import type { Image } from './image.ts';

const HEADER_BYTES = 8;

function pathOf(home: string, id: string): string | null {
  if (process.env.NODE_DISABLE_COMPILE_CACHE) return null;
  return process
    .getBuiltinModule('node:path')
    .join(home, '..', '.cache', `${id}-${process.version}-${process.arch}`);
}

export function readCache(home: string, id: string): Image | undefined {
  try {
    const bytes = process.getBuiltinModule('node:fs').readFileSync(pathOf(home, id)!);
    const sourceAt = HEADER_BYTES + bytes.readUInt32LE(0);
    const compiledAt = sourceAt + bytes.readUInt32LE(4);
    const { size, ...image } = JSON.parse(bytes.toString('utf8', HEADER_BYTES, sourceAt));
    if (bytes.length - compiledAt !== size) return undefined;
    const source = bytes.toString('utf8', sourceAt, compiledAt);
    return { ...image, home, runtime: { ...image.runtime, source, cachedData: bytes.subarray(compiledAt) } };
  } catch {
    return undefined;
  }
}

/** V8 does not check what it is given, so the file is whole and on the disk before it has its name. */
export function writeCache(image: Image, compiled: Uint8Array): void {
  const path = image.home && pathOf(image.home, image.id);
  if (!path) return;
  const fs = process.getBuiltinModule('node:fs');
  const draft = `${path}.${Math.random().toString(36).slice(2)}`;
  try {
    fs.mkdirSync(process.getBuiltinModule('node:path').dirname(path), { recursive: true });
    const json = Buffer.from(
      JSON.stringify({ ...image, runtime: { line: image.runtime.line }, size: compiled.length }),
    );
    const [header, source] = [Buffer.alloc(HEADER_BYTES), Buffer.from(image.runtime.source)];
    header.writeUInt32LE(json.length, 0);
    header.writeUInt32LE(source.length, 4);
    fs.writeFileSync(draft, Buffer.concat([header, json, source, compiled]), {
      flag: 'wx',
      flush: true,
      mode: 0o644,
    });
    fs.renameSync(draft, path);
  } catch {
    try {
      fs.unlinkSync(draft);
    } catch {
      // It was never made.
    }
  }
}
