/** Running a function of the testing image on a thread, which starts with only the runtime. */
import { ownCode } from '../base/index.ts';
import { instantiate, instantiateTesting, type TestingImage } from '../loader/index.ts';
import { task } from './task.ts';

/** Loads the testing image on this thread if need be, and calls its export `name`. */
export const callTestingExport = task(
  'escapement:testing',
  (image: TestingImage, name: string, argument: unknown): unknown => {
    const getRuntime = (): unknown => instantiate(image.id, () => ownCode.image, ownCode.importUrl);
    const exported = instantiateTesting<Record<string, (argument: unknown) => unknown>>(
      image.id,
      () => image,
      getRuntime,
    );
    return exported[name](argument);
  },
);
