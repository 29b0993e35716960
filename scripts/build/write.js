// Writing the build's files.
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { sourceMapOf } from './source-map.js';

/**
 * @param {string} file
 * @param {string} text
 */
export function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
}

/**
 * Writes a module and its source map.
 * @param {string} file
 * @param {import('./bundle.js').MappedCode} mapped
 */
export function writeModule(file, mapped) {
  write(file, `${mapped.code}//# sourceMappingURL=${basename(file)}.map\n`);
  write(`${file}.map`, sourceMapOf(mapped));
}

/**
 * Writes a module that exports scripts as text, each as a `ScriptSource`: see packages/loader/image.ts. The source map describes
 * the first script as V8 compiles it. That script starts on the first line, so its line numbers are also the file's.
 * @param {string} file
 * @param {string} banner A comment of one line.
 * @param {Record<string, import('./bundle.js').MappedCode>} scripts
 * @param {Record<string, string>} [strings] Other exports.
 */
export function writeScripts(file, banner, scripts, strings = {}) {
  let text = `/*! ${banner} */ module.exports = { `;
  for (const [name, { code }] of Object.entries(scripts)) {
    const template = `\`${code.replace(/\\|`|\$\{/g, '\\$&')}\``;
    text += `${name}: { lineOffset: ${text.split('\n').length - 1}, source: ${template} },\n`;
  }
  for (const [name, string] of Object.entries(strings)) text += `${name}: ${JSON.stringify(string)},\n`;
  write(file, `${text}};\n`);
  write(`${file}.map`, sourceMapOf(Object.values(scripts)[0]));
}
