// The settings that all parts of the build share.

/**
 * A debug build keeps each statement and variable of the source, and its maps have every column and name. Its code is slower.
 * A release build inlines constants and merges statements.
 */
export const isDebug = process.argv.includes('--debug');

/** @type {import('esbuild').BuildOptions} */
export const common = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
};
