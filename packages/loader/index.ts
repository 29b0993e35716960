export { compile } from './compile.ts';
export { findImage } from './find-image.ts';
export { instantiate, type LoadedImage, shareImage } from './instantiate.ts';
export { type Role, WORKER_INIT, type WorkerInit } from './worker-init.ts';
