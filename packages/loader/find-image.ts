import { readCache } from './cache.ts';
import type { Image, ImageFile } from './image.ts';
import { parseImageFile, tryReadFile } from './installed.ts';

/**
 * The image, from the compile cache or else from the installed file at `path`. In a bundle `path` is null, and `bundled`
 * supplies the image.
 */
export function findImage(id: string, path: string | null, bundled: () => ImageFile): Image {
  const readInstalled = (path: string): ImageFile | undefined => {
    const bytes = tryReadFile(path);
    return bytes && parseImageFile(path, bytes);
  };
  const installed = path === null ? undefined : (readCache(path) ?? readInstalled(path));
  return { id, path, ...(installed ?? bundled()) };
}
