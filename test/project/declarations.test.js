import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import ts from 'typescript';
import { root } from '../support/helpers.js';

// piscina and comlink are inside the runtime, so users do not have their types.
test("the published declarations import only Node's modules", (t) => {
  const dist = join(root, 'dist');
  const files = new Set(
    readdirSync(dist).flatMap((name) => (name.endsWith('.d.ts') ? join(dist, name) : [])),
  );
  const packages = [];
  for (const file of files) {
    for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
      if (fileName.startsWith('.')) files.add(join(dirname(file), fileName).replace(/\.[jt]s$/, '.d.ts'));
      else if (!fileName.startsWith('node:')) packages.push(`${file}: ${fileName}`);
    }
  }
  t.deepEqual([files.size > 50, packages], [true, []]);
});
