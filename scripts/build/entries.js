// The package's entry points, and the layers that run only on their caller's thread.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { bundle, common, withoutExports, withoutImports, write } from './bundle.js';

export const ENTRIES = Object.keys(
  JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).exports,
)
  .filter((path) => !path.endsWith('.json'))
  .map((path) =>
    path === '.' ? { name: 'escapement', source: 'index' } : { name: path.slice(2), source: path.slice(2) },
  );

/** They are never bundled by users, and are ES modules. */
const PROGRAMS = {
  cli: 'packages/cli/main.ts',
  collector: 'workers/collector.ts',
  'trace-preload': 'workers/trace-preload.ts',
  'typescript-preload': 'workers/typescript-preload.ts',
};

/**
 * Bundles what is not in the runtime. It takes the runtime's exports as they are when it loads.
 * @param {string} entry
 * @param {string[]} layers Those that are in the runtime.
 */
async function extension(entry, layers) {
  /** @type {import('esbuild').Plugin} */
  const plugin = {
    name: 'layers',
    setup(builder) {
      const filter = new RegExp(`/(${layers.join('|')})/index\\.ts$`);
      builder.onResolve({ filter }, ({ path }) => ({
        path: `layer:${filter.exec(path)?.[1]}`,
        external: true,
      }));
    },
  };
  const code = await bundle({
    entryPoints: [entry],
    packages: 'external',
    minifySyntax: true,
    plugins: [plugin],
  });
  return withoutImports(code, (path) => `escapementRuntime.layers.${path.slice('layer:'.length)}`);
}

export async function buildEntries() {
  const runtime = createRequire(import.meta.url)(resolve('dist/escapement-load.cjs'));
  const layers = Object.keys(runtime.layers);
  const imported = "import escapementRuntime from './escapement-load.cjs';\n";

  // Each is CommonJS, with an ES module over it, so that there is one of everything.
  for (const { name, source } of ENTRIES) {
    if (name in runtime) {
      const list = `{ ${Object.keys(runtime[name]).join(', ')} }`;
      write(
        `dist/${name}.cjs`,
        `const ${list} = require('./escapement-load.cjs').${name};\nmodule.exports = ${list};\n`,
      );
      write(`dist/${name}.js`, `${imported}export const ${list} = escapementRuntime.${name};\n`);
    } else {
      // The analysis is pure mathematics, and has a copy of its own so that it needs no runtime.
      const shared = name === 'analysis' ? [] : layers;
      const { body, names, object } = withoutExports(
        await extension(`packages/escapement/${source}.ts`, shared),
      );
      const required =
        shared.length === 0 ? '' : "const escapementRuntime = require('./escapement-load.cjs');\n";
      write(`dist/${name}.cjs`, `'use strict';\n${required}${body}module.exports = ${object};\n`);
      write(
        `dist/${name}.js`,
        `import entry from './${name}.cjs';\nexport const { ${names.join(', ')} } = entry;\n`,
      );
    }
  }

  for (const [name, entry] of Object.entries(PROGRAMS))
    write(`dist/${name}.js`, (await extension(entry, layers)).replace(/^(#!.*\n)?/, `$1${imported}`));

  await build({
    ...common,
    entryPoints: ['workers/interrupt-preload.ts'],
    outfile: 'dist/interrupt-preload.cjs',
    format: 'cjs',
  });

  // For the tests, and not published.
  const recorder = withoutExports(await extension('packages/recorder/index.ts', layers));
  write('dist/internals-recorder.js', `${imported}${recorder.body}export default ${recorder.object};\n`);
  write(
    'dist/internals.js',
    `${imported}export const { ${layers.join(', ')} } = escapementRuntime.layers;\n`,
  );

  // The script and the style of a trace's report, which go inside each page.
  await build({
    entryPoints: {
      report: 'packages/recorder/page/main.ts',
      'report-style': 'packages/recorder/page/style.css',
    },
    outdir: 'dist/page',
    bundle: true,
    minify: true,
    logLevel: 'warning',
  });
}
