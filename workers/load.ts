// What each of the package's entry points gets the runtime from. Users' bundlers see this file.
import { instantiate, readCache } from '../packages/loader/index.ts';

declare const IMAGE_ID: string;

const isInstalled = typeof __filename === 'string' && __filename.endsWith('escapement-load.cjs');

module.exports = instantiate(
  IMAGE_ID,
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- Our own threads have it, and need not read it.
  () =>
    (isInstalled && readCache(__filename.replace(/load\.cjs$/, 'runtime.cjs'), IMAGE_ID)) ||
    require('./escapement-runtime.cjs'),
  (url) => import(/* webpackIgnore: true */ /* @vite-ignore */ url),
);
