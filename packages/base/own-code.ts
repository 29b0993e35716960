import type { LoadedImage } from '../loader/index.ts';

/** The argument of the function that the build wraps the runtime in. */
declare const loadedImage: LoadedImage;

export const ownCode = loadedImage;

/** Whether a stack frame is in the runtime. V8 gives the script's filename whether or not source maps are enabled. */
export function isOwnCall(call: NodeJS.CallSite): boolean {
  return call.getFileName() === ownCode.filename;
}
