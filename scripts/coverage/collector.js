// Merges the files that Node writes to NODE_V8_COVERAGE, one for each thread as that thread ends.
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
// @ts-expect-error -- This package has no declarations.
import { mergeScriptCovs } from '@bcoe/v8-coverage';

/** @typedef {import('node:inspector').Profiler.ScriptCoverage} ScriptCoverage */

/** The checkout's dist/, or a copy that a test has installed. */
const BUILT_FILE = /\/dist\/[\w-]+\.c?js$/;

/** @param {string} url */
function isOurs(url) {
  const isInPackage =
    url.startsWith(new URL('../../dist/', import.meta.url).href) || url.includes('/node_modules/escapement/');
  return isInPackage && BUILT_FILE.test(url) && existsSync(`dist/${basename(url)}.map`);
}

export class Collector {
  /**
   * The coverage so far of each script that has a source map, by its name in dist/ and then by its length. A test that edits its
   * copy of the package moves the offsets, so the lengths are kept apart.
   * @type {Map<string, Map<number, ScriptCoverage>>}
   */
  scripts = new Map();
  #folder;

  /** @param {string} folder */
  constructor(folder) {
    this.#folder = folder;
  }

  /** Merges and deletes each file that is complete. */
  collect() {
    for (const name of readdirSync(this.#folder)) {
      const path = join(this.#folder, name);
      /** @type {ScriptCoverage[]} */
      let scripts;
      try {
        scripts = JSON.parse(readFileSync(path, 'utf8')).result;
      } catch {
        continue; // The file's thread is still writing it, or was killed while writing it.
      }
      rmSync(path);
      for (const script of scripts) if (isOurs(script.url)) this.#add(script);
    }
  }

  /** @param {ScriptCoverage} script */
  #add(script) {
    const name = basename(script.url);
    const byLength = this.scripts.get(name) ?? new Map();
    const length = script.functions[0].ranges[0].endOffset;
    const earlier = byLength.get(length);
    this.scripts.set(name, byLength.set(length, earlier ? mergeScriptCovs([earlier, script]) : script));
  }
}
