// The runtime's image and the testing image, which are scripts as text (see packages/loader/), and the modules that load them.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';
import { bundle } from './bundle.js';
import { bundleOutsideRuntime } from './layers.js';
import { common } from './options.js';
import { write, writeScripts } from './write.js';

const FILE = 'escapement-runtime.cjs';
const INCLUDED = ['comlink', 'piscina'];

async function bundleRuntime() {
  const runtime = await bundle({
    entryPoints: ['workers/runtime.ts'],
    alias: { comlink: 'comlink/dist/esm/comlink.mjs' },
  });
  const { object } = runtime.replaceImports().takeExports();
  return runtime.finish('(function (loadedImage) { "use strict";\n', `return ${object};\n})`);
}

async function bundleTesting() {
  const testing = await bundleOutsideRuntime('workers/testing.ts', 'getRuntime()');
  const { object } = testing.takeExports();
  return testing.finish('(function (testingImage, getRuntime) { "use strict";\n', `return ${object};\n})`);
}

async function bundlePiscina() {
  const contents =
    "exports.pool = () => require('piscina'); exports.worker = () => require('./node_modules/piscina/dist/worker.js');";
  const piscina = await bundle({
    stdin: { contents, resolveDir: '.' },
    format: 'cjs',
    external: ['@napi-rs/nice'],
    minifySyntax: false,
  });
  return piscina.finish('(function (require, __dirname) { const exports = {};\n', 'return exports;\n})');
}

async function bundleBoot() {
  const { outputFiles = [] } = await build({
    ...common,
    entryPoints: ['workers/boot.ts'],
    format: 'iife',
    minify: true,
    write: false,
  });
  return `${outputFiles[0].text}//# sourceURL=escapement:boot`;
}

/** @param {string} id */
async function buildLoadModules(id) {
  // These do not go through `bundle`, which would drop the comments that tell users' bundlers to leave `import()`
  // alone.
  await build({
    ...common,
    entryPoints: {
      'escapement-load': 'workers/load.ts',
      'escapement-load-testing': 'workers/load-testing.ts',
    },
    outdir: 'dist',
    outExtension: { '.js': '.cjs' },
    format: 'cjs',
    sourcemap: true,
    sourcesContent: false,
    external: ['./escapement-*'],
    define: { IMAGE_ID: `'${id}'` },
    logOverride: { 'commonjs-variable-in-esm': 'silent' },
  });
}

/** @param {string} name */
function licenceOf(name) {
  const { version } = JSON.parse(readFileSync(`node_modules/${name}/package.json`, 'utf8'));
  return `${name} ${version}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`;
}

export async function buildImage() {
  const [runtime, piscina, boot, testing] = await Promise.all([
    bundleRuntime(),
    bundlePiscina(),
    bundleBoot(),
    bundleTesting(),
  ]);
  const banner = `Escapement's runtime, as text for its threads. It includes ${INCLUDED.join(' and ')}: see THIRD-PARTY-LICENSES.txt.`;
  writeScripts(`dist/${FILE}`, banner, { runtime, piscina }, { boot });
  writeScripts(
    'dist/escapement-testing.cjs',
    "Escapement's explorer and stress tests, as text for their threads.",
    { testing },
  );
  write(
    'dist/THIRD-PARTY-LICENSES.txt',
    `${FILE} includes these packages.\n\n${INCLUDED.map(licenceOf).join('\n\n')}`,
  );
  const hash = createHash('sha256')
    .update(runtime.code)
    .update(piscina.code)
    .update(boot)
    .update(testing.code);
  await buildLoadModules(hash.digest('hex').slice(0, 16));
}
