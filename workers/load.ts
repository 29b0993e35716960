// Every entry point of the package gets the runtime from this module. Users' bundlers process it.
import { findImage, instantiate } from '../packages/loader/index.ts';

declare const IMAGE_ID: string;

const isInstalled = typeof __filename === 'string' && __filename.endsWith('escapement-load.cjs');
const imagePath = isInstalled ? __filename.replace(/load\.cjs$/, 'runtime.cjs') : null;

module.exports = instantiate(
  IMAGE_ID,
  // Escapement's own workers have the runtime already, and never call this.
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import would load the file even when it is not needed.
  () => findImage(IMAGE_ID, imagePath, () => require('./escapement-runtime.cjs')),
  (url) => import(/* webpackIgnore: true */ /* @vite-ignore */ url),
);
