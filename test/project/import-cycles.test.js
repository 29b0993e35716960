import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { build } from 'esbuild';
import { root } from '../support/helpers.js';

/** `imports` maps each file to the files that it imports. Returns the first cycle found, or null. */
function findCycle(imports) {
  const cleared = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) return [...path.slice(path.indexOf(file)), file];
    if (cleared.has(file)) return null;
    for (const next of imports.get(file)) {
      const cycle = visit(next, [...path, file]);
      if (cycle !== null) return cycle;
    }
    cleared.add(file);
    return null;
  };
  return [...imports.keys()].reduce((cycle, file) => cycle ?? visit(file, []), null);
}

test('no source files import values from each other in a cycle', async (t) => {
  const sources = readdirSync(join(root, 'packages'), { recursive: true }).filter((file) =>
    /(?<!\.d)\.ts$/.test(file),
  );
  // esbuild drops the imports of types, which may form cycles.
  const { metafile } = await build({
    absWorkingDir: root,
    stdin: {
      contents: sources.map((file) => `import ${JSON.stringify(`./packages/${file}`)};`).join('\n'),
      resolveDir: root,
    },
    ignoreAnnotations: true,
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    write: false,
    metafile: true,
    logLevel: 'error',
  });
  const imports = new Map(
    Object.entries(metafile.inputs).map(([file, input]) => [
      file,
      input.imports.filter(({ external }) => !external).map(({ path }) => path),
    ]),
  );
  t.true(imports.size > sources.length);
  t.is(findCycle(imports), null);

  imports.get('packages/base/errors.ts').push('packages/base/index.ts');
  t.true(findCycle(imports).includes('packages/base/errors.ts'));
});
