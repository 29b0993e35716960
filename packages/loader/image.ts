/**
 * The runtime is shipped as text, called the image, and each worker receives that text from its parent. So there is no worker
 * file for a bundler to lose, a minifier cannot rename the classes that users see, and V8 compiles the text once for all threads.
 *
 * Users' bundlers process this layer, so it gets Node's modules from `process.getBuiltinModule` and imports none.
 */

/** The source of one function expression. */
export interface ScriptSource {
  /** Bytes are UTF-8. */
  source: string | Uint8Array;
  /** How many lines precede the source in its file. A script that has a source map starts on the first line. */
  readonly lineOffset: number;
  /** V8's code cache. */
  cachedData?: Uint8Array;
}

/** What `dist/escapement-runtime.cjs` exports. */
export interface ImageFile {
  /** The script that a worker runs first. */
  readonly boot: string;
  readonly runtime: ScriptSource;
  readonly piscina: ScriptSource;
}

export interface Image extends ImageFile {
  /**
   * A digest that the build computes. Copies of the package that have the same id form one runtime, and copies with
   * different ids share nothing. An edit to the installed file does not change the id, because a running program's
   * workers must still find their parent's runtime.
   */
  readonly id: string;
  /** The installed file, or null in a bundle. */
  readonly path: string | null;
}

export function textOf({ source }: ScriptSource): string {
  return typeof source === 'string'
    ? source
    : Buffer.from(source.buffer, source.byteOffset, source.length).toString();
}

/** Returns the data in shared memory, so that passing it to a worker copies nothing. */
export function inSharedMemory(data: string | Uint8Array): Uint8Array {
  if (typeof data !== 'string' && data.buffer instanceof SharedArrayBuffer) return data;
  return Buffer.from(new SharedArrayBuffer(Buffer.byteLength(data))).fill(data);
}
