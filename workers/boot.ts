// The first code of each of our workers. It is run as a script or as a module, so it uses nothing that only one has.
import { BRIEF, type Brief, instantiate } from '../packages/loader/index.ts';

const brief: Brief = process.getBuiltinModule('node:worker_threads').workerData[BRIEF];
const image = brief.image!;
delete brief.image;
const runtime = instantiate<typeof import('./runtime.ts')>(
  image.id,
  () => image,
  (url) => import(url),
);
process.nextTick(runtime.serve, brief.role); // Node would put source text into the stack of what a script throws.
