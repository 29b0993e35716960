export { compile } from './compile.ts';
export { findImage } from './find-image.ts';
export { instantiate, type LoadedImage, shareImage } from './instantiate.ts';
export {
  findTestingImage,
  instantiateTesting,
  ownTestingImage,
  TESTING_FILENAME,
  TESTING_IMAGE,
  type TestingImage,
} from './testing-image.ts';
export { type Role, WORKER_INIT, type WorkerInit } from './worker-init.ts';
