// The package's entry points, and the layers that are in neither image.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { bundle } from './bundle.js';
import { bundleOutsideRuntime, RUNTIME_LAYERS } from './layers.js';
import { write, writeModule } from './write.js';

export const ENTRIES = Object.keys(
  JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).exports,
)
  .filter((path) => !path.endsWith('.json'))
  .map((path) =>
    path === '.' ? { name: 'escapement', source: 'index' } : { name: path.slice(2), source: path.slice(2) },
  );

/** ES modules that Node runs from the installed package. Users never bundle them. */
const PROGRAMS = {
  cli: 'packages/cli/main.ts',
  collector: 'workers/collector.ts',
  'trace-preload': 'workers/trace-preload.ts',
  'typescript-preload': 'workers/typescript-preload.ts',
};

const IMPORT_RUNTIME = "import escapementRuntime from './escapement-load.cjs';\n";
const REQUIRE_RUNTIME = "const escapementRuntime = require('./escapement-load.cjs');\n";

/** The entry points whose code is in an image, and the module that loads that image. */
const LOADERS = new Map([
  ['escapement', 'escapement-load.cjs'],
  ['testing', 'escapement-load-testing.cjs'],
]);

/** @type {import('esbuild').Plugin} */
const stressFromImage = {
  name: 'stress-from-image',
  setup(builder) {
    builder.onResolve({ filter: /\/stress\/index\.ts$/ }, () => ({
      path: resolve('workers/stress-layer.ts'),
    }));
  },
};

/**
 * @param {string} name
 * @param {string} loader
 */
function buildImageEntry(name, loader) {
  const image = createRequire(import.meta.url)(resolve('dist', loader));
  const list = `{ ${Object.keys(image[name]).join(', ')} }`;
  write(`dist/${name}.cjs`, `const ${list} = require('./${loader}').${name};\nmodule.exports = ${list};\n`);
  write(`dist/${name}.js`, `import image from './${loader}';\nexport const ${list} = image.${name};\n`);
}

/**
 * The code is CommonJS, and an ES module re-exports it, so that `import` and `require` give the same objects.
 * @param {string} name
 * @param {string} source
 */
async function buildBundledEntry(name, source) {
  // The analysis is pure mathematics, and has a copy of its own so that it needs no runtime.
  const needsRuntime = name !== 'analysis';
  const entry = needsRuntime
    ? await bundleOutsideRuntime(source, 'escapementRuntime')
    : (await bundle({ entryPoints: [source] })).replaceImports();
  const { names, object } = entry.takeExports();
  const header = `'use strict';\n${needsRuntime ? REQUIRE_RUNTIME : ''}`;
  writeModule(`dist/${name}.cjs`, entry.finish(header, `module.exports = ${object};\n`));
  write(
    `dist/${name}.js`,
    `import entry from './${name}.cjs';\nexport const { ${names.join(', ')} } = entry;\n`,
  );
}

export async function buildEntries() {
  for (const { name, source } of ENTRIES) {
    const loader = LOADERS.get(name);
    if (loader !== undefined) buildImageEntry(name, loader);
    else await buildBundledEntry(name, `packages/escapement/${source}.ts`);
  }

  for (const [name, entry] of Object.entries(PROGRAMS)) {
    const program = await bundleOutsideRuntime(entry, 'escapementRuntime', [stressFromImage]);
    writeModule(`dist/${name}.js`, program.finish(IMPORT_RUNTIME));
  }

  const preload = await bundle({ entryPoints: ['workers/interrupt-preload.ts'], format: 'cjs' });
  writeModule('dist/interrupt-preload.cjs', preload.finish());

  // For the tests, and not published.
  const recorder = await bundleOutsideRuntime('packages/diagnostics/trace/index.ts', 'escapementRuntime');
  const { object } = recorder.takeExports();
  writeModule('dist/internals-trace.js', recorder.finish(IMPORT_RUNTIME, `export default ${object};\n`));
  write(
    'dist/internals.js',
    `${IMPORT_RUNTIME}export const { ${RUNTIME_LAYERS.join(', ')} } = escapementRuntime.layers;\n`,
  );
  write(
    'dist/internals-stress.js',
    "import image from './escapement-load-testing.cjs';\nexport default image.stress;\n",
  );

  // The script and the style of a trace's report, which go inside each page.
  await build({
    entryPoints: {
      report: 'packages/diagnostics/report/main.ts',
      'report-style': 'packages/diagnostics/report/style.css',
    },
    outdir: 'dist/page',
    bundle: true,
    minify: true,
    logLevel: 'warning',
  });
}
