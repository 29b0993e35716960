/**
 * The explorer and the stress tests are a second script, called the testing image, so that only the threads that use them load
 * them. Like the runtime it is shipped as text, because those threads may have no file to load it from.
 */
import { compile, registerSourceMap, withSourceMapComment } from './compile.ts';
import type { ScriptSource } from './image.ts';
import { evaluateFile, tryReadFile } from './installed.ts';
import { oncePerThread } from './once-per-thread.ts';

export const TESTING_FILENAME = 'escapement-testing.cjs';

/** The key of the testing image in the `workerData` of the explorer's threads. */
export const TESTING_IMAGE = 'escapement:testing';

/** What `dist/escapement-testing.cjs` exports. */
interface TestingFile {
  readonly testing: ScriptSource;
}

export interface TestingImage extends TestingFile {
  /** The id of the runtime that this testing image was built with. */
  readonly id: string;
  /** The installed file, or null in a bundle. */
  readonly path: string | null;
}

/** The first argument of the function that the build wraps the testing image in. */
declare const testingImage: TestingImage;

/** Only for code that is in the testing image, to pass that image to a new thread. */
export function ownTestingImage(): TestingImage {
  return testingImage;
}

/** The testing image from the installed file at `path`. In a bundle `path` is null, and `bundled` supplies the image. */
export function findTestingImage(id: string, path: string | null, bundled: () => TestingFile): TestingImage {
  const bytes = path === null ? undefined : tryReadFile(path);
  if (path === null || bytes === undefined) return { id, path, ...bundled() };
  return { id, path, testing: withSourceMapComment(path, evaluateFile<TestingFile>(path, bytes).testing) };
}

/**
 * Returns the exports of this thread's one instance of the testing image. The image first swaps `Atomics` and the clock, if
 * this is one of the explorer's threads, and only then calls `getRuntime`.
 */
export function instantiateTesting<Exports>(
  id: string,
  getImage: () => TestingImage,
  getRuntime: () => unknown,
): Exports {
  return oncePerThread(`${id}:testing`, () => {
    const image = getImage();
    if (image.path !== null) registerSourceMap(image.path);
    return compile(image.path ?? TESTING_FILENAME, image.testing).runInThisContext()(image, getRuntime);
  });
}
