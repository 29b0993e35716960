/**
 * The runtime is shipped as text, and each worker is handed that text. So there is no worker file for a bundler to lose,
 * a minifier cannot rename what we show to users, and V8 compiles it once for all threads.
 *
 * This layer goes through users' bundlers as it is, so it imports none of Node's modules.
 */
import { writeCache } from './cache.ts';

/** The source of one function expression. */
export interface Part {
  /** Bytes are UTF-8. */
  source: string | Uint8Array;
  /** The lines before it in the file that holds it. */
  readonly line: number;
  cachedData?: Uint8Array;
}

export interface Image {
  /** A digest of the parts. Copies of the package are one runtime if they have the same, and otherwise keep apart. */
  readonly id: string;
  /** The file that holds it; null in a bundle. */
  readonly home: string | null;
  /** What a worker runs first. */
  readonly boot: string;
  readonly runtime: Part;
  readonly piscina: Part;
}

/** `import()`, which compiled text does not have. */
export type Import = (url: string) => Promise<Record<string, unknown>>;

/** What the runtime is told of itself. */
export interface Self {
  readonly image: Image;
  /** What stack traces call it. */
  readonly filename: string;
  readonly script: import('node:vm').Script;
  readonly importUrl: Import;
}

export function compile(
  { home }: Image,
  { source, line, cachedData }: Part,
): Omit<Self, 'image' | 'importUrl'> {
  const filename = home ?? 'escapement-runtime.cjs';
  const { Script } = process.getBuiltinModule('node:vm');
  const text =
    typeof source === 'string'
      ? source
      : Buffer.from(source.buffer, source.byteOffset, source.length).toString();
  return { filename, script: new Script(text, { filename, lineOffset: line, cachedData }) };
}

function inSharedMemory(data: string | Uint8Array): Uint8Array {
  if (typeof data !== 'string' && data.buffer instanceof SharedArrayBuffer) return data;
  return Buffer.from(new SharedArrayBuffer(Buffer.byteLength(data))).fill(data);
}

const prepared = new WeakSet<Image>();

/** The image as it is given to a worker: with a compiled form that suits this process's flags, and with nothing to copy. */
export function prepare({ image, script }: Self): Image {
  if (prepared.has(image)) return image;
  prepared.add(image);
  for (const part of [image.runtime, image.piscina]) part.source = inSharedMemory(part.source);
  if (image.runtime.cachedData === undefined || script.cachedDataRejected) {
    image.runtime.cachedData = inSharedMemory(script.createCachedData());
    if (process.getBuiltinModule('node:worker_threads').isMainThread) writeCache(image);
  }
  return image;
}

/** This thread's one runtime, however many times the package is loaded. */
export function instantiate<Runtime>(id: string, getImage: () => Image, importUrl: Import): Runtime {
  if (typeof process !== 'object' || typeof process.getBuiltinModule !== 'function')
    throw new Error(
      'Escapement needs Node.js 20.19 or later (22.12 on the 22 line). It does not run in a browser.',
    );
  // A test runner may give each file a `globalThis` of its own.
  const global = process.getBuiltinModule('node:vm').runInThisContext('globalThis');
  const key = Symbol.for(`escapement:${id}`);
  if (!(key in global)) {
    const image = getImage();
    const self: Self = { image, importUrl, ...compile(image, image.runtime) };
    Object.defineProperty(global, key, { value: self.script.runInThisContext()(self) });
  }
  return global[key];
}
