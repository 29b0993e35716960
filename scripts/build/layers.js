// Bundling code that is outside the runtime, and that imports the runtime's layers.
import { readFileSync } from 'node:fs';
import { bundle } from './bundle.js';

/** The names of the layers that are in the runtime. Each is also the name of the layer's folder. */
export const RUNTIME_LAYERS = Array.from(
  readFileSync(new URL('../../workers/layers.ts', import.meta.url), 'utf8').matchAll(/^export \* as (\w+)/gm),
  ([, name]) => name,
);

/** @type {import('esbuild').Plugin} */
const externalLayers = {
  name: 'external-layers',
  setup(builder) {
    const filter = new RegExp(`/(${RUNTIME_LAYERS.join('|')})/index\\.ts$`);
    builder.onResolve({ filter }, ({ path }) => ({
      path: `layer:${filter.exec(path)?.[1]}`,
      external: true,
    }));
  },
};

/**
 * Bundles `entry`. The result reads the exports of the runtime's layers once, as it loads.
 * @param {string} entry
 * @param {string} runtime An expression for the runtime.
 * @param {import('esbuild').Plugin[]} [plugins]
 */
export async function bundleOutsideRuntime(entry, runtime, plugins = []) {
  const result = await bundle({
    entryPoints: [entry],
    packages: 'external',
    plugins: [externalLayers, ...plugins],
  });
  return result.replaceImports(
    Object.fromEntries(RUNTIME_LAYERS.map((layer) => [`layer:${layer}`, `${runtime}.layers.${layer}`])),
  );
}
