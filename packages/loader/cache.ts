/**
 * The image with V8's compiled form of it, kept in a file inside the installed package, which is trusted no less than the code
 * beside it. It makes loading several times as fast. It can be missing, deleted or unwritable at any time.
 *
 *   | size of the JSON | JSON: the image, with sizes in place of the rest | runtime | piscina | compiled runtime |
 */
import type { Image } from './image.ts';

const HEADER_BYTES = 4;

function pathOf(home: string, id: string): string | null {
  if (process.env.NODE_DISABLE_COMPILE_CACHE) return null;
  return process
    .getBuiltinModule('node:path')
    .join(home, '..', '.cache', `${id}-${process.version}-${process.platform}-${process.arch}`);
}

/** It is read into shared memory, from where workers can have it. */
export function readCache(home: string, id: string): Image | undefined {
  const fs = process.getBuiltinModule('node:fs');
  let file: number | undefined;
  try {
    file = fs.openSync(pathOf(home, id)!, 'r');
    const bytes = Buffer.from(new SharedArrayBuffer(fs.fstatSync(file).size));
    const length = fs.readSync(file, bytes);
    let at = HEADER_BYTES;
    const next = (size: number): Buffer => bytes.subarray(at, (at += size));
    const { boot, lines, sizes } = JSON.parse(next(bytes.readUInt32LE(0)).toString());
    const [source, piscina, cachedData] = sizes.map(next);
    if (at !== length) return undefined;
    return {
      id,
      home,
      boot,
      runtime: { line: lines[0], source, cachedData },
      piscina: { line: lines[1], source: piscina },
    };
  } catch {
    return undefined;
  } finally {
    if (file !== undefined) fs.closeSync(file);
  }
}

/** For an image that has been prepared. V8 does not check what it is given, so the file is whole and on the disk before it has its name. */
export function writeCache(image: Image): void {
  const path = image.home && pathOf(image.home, image.id);
  if (!path) return;
  const fs = process.getBuiltinModule('node:fs');
  const draft = `${path}.${Math.random().toString(36).slice(2)}`;
  try {
    // Whoever can write to the folder chooses the code that runs, so that is not left to the umask.
    fs.mkdirSync(process.getBuiltinModule('node:path').dirname(path), { recursive: true, mode: 0o755 });
    const { boot, runtime, piscina } = image;
    const parts = [runtime.source, piscina.source, runtime.cachedData] as Uint8Array[];
    const json = Buffer.from(
      JSON.stringify({ boot, lines: [runtime.line, piscina.line], sizes: parts.map(({ length }) => length) }),
    );
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUInt32LE(json.length);
    fs.writeFileSync(draft, Buffer.concat([header, json, ...parts]), {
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
