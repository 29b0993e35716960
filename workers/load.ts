// What each of the package's entry points gets the runtime from. Users' bundlers see this file.
import { type Image, instantiate, readCache } from '../packages/loader/index.ts';

declare const IMAGE_ID: string;

/** Our own threads have the image already, and never call this. */
function findImage(): Image {
  const isInstalled = typeof __filename === 'string' && __filename.endsWith('escapement-load.cjs');
  const cached = isInstalled && readCache(__filename.replace(/load\.cjs$/, 'runtime.cjs'), IMAGE_ID);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import would always be read.
  return cached || require('./escapement-runtime.cjs');
}

module.exports = instantiate(
  IMAGE_ID,
  findImage,
  (url) => import(/* webpackIgnore: true */ /* @vite-ignore */ url),
);
