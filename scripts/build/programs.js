// The examples and benchmarks. A task names its module by import.meta.url, so each source file stays one output file.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { common } from './options.js';

/** @type {import('esbuild').Plugin} */
const keepModules = {
  name: 'keep-modules',
  setup(builder) {
    builder.onResolve({ filter: /^\..*\.ts$/ }, ({ path, kind }) =>
      kind === 'entry-point' ? null : { path: path.replace(/ts$/, 'js'), external: true },
    );
  },
};

export async function buildPrograms() {
  await build({
    ...common,
    entryPoints: ['examples', 'native-free-bench'].flatMap((folder) =>
      readdirSync(folder, { recursive: true, encoding: 'utf8' })
        .filter((file) => file.endsWith('.ts'))
        .map((file) => join(folder, file)),
    ),
    packages: 'external',
    external: ['escapement', 'escapement/*'],
    outbase: '.',
    outdir: 'build',
    plugins: [keepModules],
  });
}
