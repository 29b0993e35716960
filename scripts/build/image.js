// The runtime as text (see packages/loader/image.ts), and the module that loads it.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';
import { bundle, common, withoutExports, withoutImports, write } from './bundle.js';

const FILE = 'escapement-runtime.cjs';
const INCLUDED = ['comlink', 'piscina'];

async function runtime() {
  const code = await bundle({
    entryPoints: ['workers/runtime.ts'],
    alias: { comlink: 'comlink/dist/esm/comlink.mjs' },
    minifySyntax: true, // Inlines the layout constants, which V8 would otherwise load on every use.
  });
  const { body, object } = withoutExports(withoutImports(code));
  return `(function (runtimeSelf) { "use strict";\n${body}return ${object};\n})`;
}

async function piscina() {
  const contents =
    "exports.pool = () => require('piscina'); exports.worker = () => require('./node_modules/piscina/dist/worker.js');";
  const code = await bundle({
    stdin: { contents, resolveDir: '.' },
    format: 'cjs',
    external: ['@napi-rs/nice'],
  });
  return `(function (require, __dirname) { const exports = {};\n${code}return exports;\n})`;
}

async function boot() {
  const { outputFiles = [] } = await build({
    ...common,
    entryPoints: ['workers/boot.ts'],
    format: 'iife',
    minify: true,
    write: false,
  });
  return `${outputFiles[0].text}//# sourceURL=escapement:boot`;
}

/** @param {string} name */
function licenceOf(name) {
  const { version } = JSON.parse(readFileSync(`node_modules/${name}/package.json`, 'utf8'));
  return `${name} ${version}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}`;
}

export async function buildImage() {
  const parts = { runtime: await runtime(), piscina: await piscina() };
  const first = await boot();
  const id = createHash('sha256')
    .update(parts.runtime)
    .update(parts.piscina)
    .update(first)
    .digest('hex')
    .slice(0, 16);
  let text = `/*! Escapement's runtime, as text for its threads. It includes ${INCLUDED.join(' and ')}: see THIRD-PARTY-LICENSES.txt. */
module.exports = {
id: '${id}',
home: typeof __filename === 'string' && __filename.endsWith('${FILE}') ? __filename : null,
boot: ${JSON.stringify(first)},
`;
  // A template keeps the lines, so that those in a stack trace are this file's.
  for (const [name, source] of Object.entries(parts))
    text += `${name}: { line: ${text.split('\n').length - 1}, source: \`${source.replace(/\\|`|\$\{/g, '\\$&')}\` },\n`;
  write(`dist/${FILE}`, `${text}};\n`);
  write(
    'dist/THIRD-PARTY-LICENSES.txt',
    `${FILE} includes these packages.\n\n${INCLUDED.map(licenceOf).join('\n\n')}`,
  );
  await build({
    ...common,
    entryPoints: ['workers/load.ts'],
    outfile: 'dist/escapement-load.cjs',
    format: 'cjs',
    external: [`./${FILE}`],
    define: { IMAGE_ID: `'${id}'` },
    logOverride: { 'commonjs-variable-in-esm': 'silent' },
  });
}
