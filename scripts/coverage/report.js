// Maps V8's coverage of dist/ to the TypeScript source, and writes the reports.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'acorn';
import { convert } from 'ast-v8-to-istanbul';
import istanbul from 'istanbul-lib-coverage';
import { createContext } from 'istanbul-lib-report';
import reports from 'istanbul-reports';

/**
 * The text that V8 compiled for a file in dist/. If the file holds scripts as text, that is its first script, with the comment
 * that the loader appends.
 * @param {string} name
 */
function compiledText(name) {
  const text = readFileSync(`dist/${name}`, 'utf8');
  const comment = `//# sourceMappingURL=${name}.map`;
  if (text.trimEnd().endsWith(comment)) return text;
  const [script] = Object.values(createRequire(import.meta.url)(resolve('dist', name)));
  return `${script.source}\n${comment}`;
}

/**
 * @param {import('./collector.js').Collector['scripts']} scripts
 * @param {string} dir
 */
export async function report(scripts, dir) {
  const coverageMap = istanbul.createCoverageMap();
  for (const mapName of readdirSync('dist').filter((name) => name.endsWith('.map'))) {
    const name = mapName.slice(0, -'.map'.length);
    const code = compiledText(name);
    const url = pathToFileURL(resolve('dist', name)).href;
    const sourceMap = JSON.parse(readFileSync(`dist/${mapName}`, 'utf8'));
    const files = await convert({
      code,
      ast: parse(code, { ecmaVersion: 'latest', sourceType: 'module' }),
      sourceMap,
      // A script that never ran is reported as not covered.
      coverage: { url, functions: scripts.get(name)?.get(code.length)?.functions ?? [] },
    });
    coverageMap.merge(/** @type {istanbul.CoverageMapData} */ (files));
  }
  coverageMap.filter((file) => file.startsWith(resolve('packages') + sep));
  const context = createContext({ dir, coverageMap });
  for (const format of /** @type {const} */ (['text', 'html', 'json']))
    reports.create(format).execute(context);
}
