/** Running the image on this thread, and passing it on to workers. */
import type { Script } from 'node:vm';
import { isMeasuringCoverage, writeCache } from './cache.ts';
import { compile, registerSourceMap } from './compile.ts';
import { type Image, inSharedMemory } from './image.ts';
import { oncePerThread } from './once-per-thread.ts';
import { instantiateTesting, TESTING_IMAGE, type TestingImage } from './testing-image.ts';

/** `import()`, which a `vm.Script` does not have. */
export type Import = (url: string) => Promise<Record<string, unknown>>;

/** The argument of the function that the build wraps the runtime in. */
export interface LoadedImage {
  readonly image: Image;
  /** The runtime's filename in stack traces, before any source map. */
  readonly filename: string;
  readonly script: Script;
  readonly importUrl: Import;
}

/** Returns this thread's one runtime, however many times the package is loaded. */
export function instantiate<Runtime>(id: string, getImage: () => Image, importUrl: Import): Runtime {
  if (typeof process !== 'object' || typeof process.getBuiltinModule !== 'function')
    throw new Error(
      'Escapement needs Node.js 20.19 or later (22.12 on the 22 line). It does not run in a browser.',
    );
  const getRuntime = (): Runtime =>
    oncePerThread(id, () => {
      const image = getImage();
      const filename = image.path ?? 'escapement-runtime.cjs';
      if (image.path !== null) registerSourceMap(image.path);
      const loaded: LoadedImage = { image, filename, script: compile(filename, image.runtime), importUrl };
      return loaded.script.runInThisContext()(loaded);
    });
  // On the explorer's threads the testing image must run before the runtime. The boot script cannot ensure that order,
  // since a preloaded module may import the package first.
  const testing: TestingImage | undefined =
    process.getBuiltinModule('node:worker_threads').workerData?.[TESTING_IMAGE];
  if (testing?.id === id) instantiateTesting(id, () => testing, getRuntime);
  return getRuntime();
}

const shared = new WeakSet<Image>();

/** Returns the image for a new worker: in shared memory, and with a code cache that suits this process's V8 flags. */
export function shareImage({ image, script }: LoadedImage): Image {
  if (shared.has(image)) return image;
  shared.add(image);
  for (const part of [image.runtime, image.piscina]) part.source = inSharedMemory(part.source);
  if ((image.runtime.cachedData === undefined || script.cachedDataRejected) && !isMeasuringCoverage()) {
    image.runtime.cachedData = inSharedMemory(script.createCachedData());
    if (process.getBuiltinModule('node:worker_threads').isMainThread) writeCache(image);
  }
  return image;
}
