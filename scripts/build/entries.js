// The package's entry points, and the layers that run only on their caller's thread.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { bundle } from './bundle.js';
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

/**
 * Bundles code that is not in the runtime. The result reads the layers' exports from `escapementRuntime` once, as it loads.
 * @param {string} entry
 * @param {string[]} layers The layers that are in the runtime.
 */
async function bundleOutsideRuntime(entry, layers) {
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
  const result = await bundle({ entryPoints: [entry], packages: 'external', plugins: [plugin] });
  return result.replaceImports(
    Object.fromEntries(layers.map((layer) => [`layer:${layer}`, `escapementRuntime.layers.${layer}`])),
  );
}

export async function buildEntries() {
  const runtime = createRequire(import.meta.url)(resolve('dist/escapement-load.cjs'));
  const layers = Object.keys(runtime.layers);

  // Each entry point is CommonJS, with an ES module that re-exports it, so that `import` and `require` give the same objects.
  for (const { name, source } of ENTRIES) {
    if (name in runtime) {
      const list = `{ ${Object.keys(runtime[name]).join(', ')} }`;
      write(
        `dist/${name}.cjs`,
        `const ${list} = require('./escapement-load.cjs').${name};\nmodule.exports = ${list};\n`,
      );
      write(`dist/${name}.js`, `${IMPORT_RUNTIME}export const ${list} = escapementRuntime.${name};\n`);
    } else {
      // The analysis is pure mathematics, and has a copy of its own so that it needs no runtime.
      const needsRuntime = name !== 'analysis';
      const entry = await bundleOutsideRuntime(
        `packages/escapement/${source}.ts`,
        needsRuntime ? layers : [],
      );
      const { names, object } = entry.takeExports();
      const header = `'use strict';\n${needsRuntime ? REQUIRE_RUNTIME : ''}`;
      writeModule(`dist/${name}.cjs`, entry.finish(header, `module.exports = ${object};\n`));
      write(
        `dist/${name}.js`,
        `import entry from './${name}.cjs';\nexport const { ${names.join(', ')} } = entry;\n`,
      );
    }
  }

  for (const [name, entry] of Object.entries(PROGRAMS))
    writeModule(`dist/${name}.js`, (await bundleOutsideRuntime(entry, layers)).finish(IMPORT_RUNTIME));

  const preload = await bundle({ entryPoints: ['workers/interrupt-preload.ts'], format: 'cjs' });
  writeModule('dist/interrupt-preload.cjs', preload.finish());

  // For the tests, and not published.
  const recorder = await bundleOutsideRuntime('packages/diagnostics/trace/index.ts', layers);
  const { object } = recorder.takeExports();
  writeModule('dist/internals-trace.js', recorder.finish(IMPORT_RUNTIME, `export default ${object};\n`));
  write(
    'dist/internals.js',
    `${IMPORT_RUNTIME}export const { ${layers.join(', ')} } = escapementRuntime.layers;\n`,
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
