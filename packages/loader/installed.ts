/** Reading the files of the installed package that hold scripts as text. */
import { withSourceMapComment } from './compile.ts';
import type { ImageFile } from './image.ts';

/**
 * Returns the exports of one of these files. Unlike `require`, this evaluates exactly the given bytes: no hook
 * transforms them, and no older copy comes from the module cache.
 */
export function evaluateFile<Exports>(path: string, bytes: Buffer): Exports {
  const module = { exports: {} };
  // Use only the base name. Under the full path, a debugger or a coverage tool would mistake the file for the script
  // inside it.
  const filename = process.getBuiltinModule('node:path').basename(path);
  process.getBuiltinModule('node:vm').compileFunction(bytes.toString(), ['module'], { filename })(module);
  return module.exports as Exports;
}

export function parseImageFile(path: string, bytes: Buffer): ImageFile {
  const { boot, runtime, piscina } = evaluateFile<ImageFile>(path, bytes);
  return { boot, runtime: withSourceMapComment(path, runtime), piscina };
}

/** Undefined if Node's own `fs` cannot read the file, as in a virtual file system that only `require` knows. */
export function tryReadFile(path: string): Buffer | undefined {
  try {
    return process.getBuiltinModule('node:fs').readFileSync(path);
  } catch {
    return undefined;
  }
}
