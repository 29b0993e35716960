import type { Self } from '../loader/index.ts';

/** The argument of the function that the build wraps the runtime in. */
declare const runtimeSelf: Self;

export const ownCode = runtimeSelf;
