/** The runtime's access to its own image: the text, the filename in stack traces, and `import()`. */
import { type LoadedImage, TESTING_FILENAME } from '../loader/index.ts';

/** The argument of the function that the build wraps the runtime in. */
declare const loadedImage: LoadedImage;

export const ownCode = loadedImage;

/** Whether a stack frame is in the runtime or the testing image. V8 gives the script's filename whether or not source maps are enabled. */
export function isOwnCall(call: NodeJS.CallSite): boolean {
  const filename = call.getFileName();
  return filename === ownCode.filename || Boolean(filename?.endsWith(TESTING_FILENAME));
}
