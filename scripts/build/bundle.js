// Bundling, and turning a bundle into code that imports nothing.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { build, transform } from 'esbuild';

/** @type {import('esbuild').BuildOptions} */
export const common = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
};

/**
 * One file, without comments.
 * @param {import('esbuild').BuildOptions} options
 */
export async function bundle(options) {
  const { outputFiles = [] } = await build({
    ...common,
    write: false,
    minifyWhitespace: true,
    legalComments: 'none',
    ...options,
  });
  let { code } = await transform(outputFiles[0].text);
  // esbuild writes a class that refers to itself as `var X = class _X`, which users would see in messages and stack traces.
  for (const [, name] of code.matchAll(/\b(\w+) = class _\1\b/g))
    code = code.replace(new RegExp(`\\b_${name}\\b`, 'g'), name);
  return code;
}

/**
 * Replaces a bundle's static imports by constants. Node's modules then load faster than by `import`, and a user's bundler
 * needs no `require`.
 * @param {string} code
 * @param {(path: string) => string} [other] An expression for a module that is not Node's.
 */
export function withoutImports(code, other) {
  return code.replace(
    /^import (?:([^"]+) from )?"(.+)";$/gm,
    (_, /** @type {string | undefined} */ clause = '', path) => {
      const module = path.startsWith('node:') ? `process.getBuiltinModule("${path}")` : other?.(path);
      if (module === undefined) throw new Error(`${path} cannot be imported here.`);
      const patterns = [
        /^(?:\* as )?(\w+)/.exec(clause)?.[1],
        /\{[^}]*\}/.exec(clause)?.[0].replaceAll(' as ', ': '),
      ];
      return patterns.flatMap((pattern) => (pattern ? `const ${pattern} = ${module};` : [])).join(' ');
    },
  );
}

/**
 * Splits off a bundle's export statement.
 * @param {string} code
 */
export function withoutExports(code) {
  const [statement, list] = /^export \{([^}]*)\};\n$(?![^])/m.exec(code) ?? ['', ''];
  const pairs = list.split(',').map((item) => item.trim().split(' as '));
  return {
    body: code.slice(0, code.length - statement.length),
    names: pairs.map(([local, name = local]) => name),
    object: `{ ${pairs.map(([local, name]) => (name ? `${name}: ${local}` : local)).join(', ')} }`,
  };
}

/**
 * @param {string} file
 * @param {string} text
 */
export function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
}
