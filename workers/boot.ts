// The first code that each of Escapement's workers runs. It may run as a script or as a module, so it must be valid as both.
import { instantiate, WORKER_INIT, type WorkerInit } from '../packages/loader/index.ts';

const init: WorkerInit = process.getBuiltinModule('node:worker_threads').workerData[WORKER_INIT];
const image = init.image!;
delete init.image;
const runtime = instantiate<typeof import('./runtime.ts')>(
  image.id,
  () => image,
  (url) => import(url),
);
// Not called directly: Node would put a line of this minified text into the stack of whatever the script throws.
process.nextTick(runtime.serve, init.role);
