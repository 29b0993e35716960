// Bundling with esbuild. The result is a `Bundle`, which the build edits without losing its source map.
import remapping from '@jridgewell/remapping';
import { parse, tokTypes } from 'acorn';
import { build, transform } from 'esbuild';
import MagicString from 'magic-string';
import { common, isDebug } from './options.js';

/** @typedef {{ code: string, map: import('@jridgewell/remapping').SourceMap }} MappedCode */

/** @param {import('acorn').Identifier | import('acorn').Literal} node */
const nameOf = (node) => (node.type === 'Identifier' ? node.name : String(node.raw));

class Bundle {
  #text;
  #maps;
  #statements;

  /**
   * @param {string} code
   * @param {string[]} maps The maps of the steps that made `code`, last step first.
   */
  constructor(code, maps) {
    /** @type {import('acorn').Token[]} */
    const tokens = [];
    this.#statements = parse(code, { ecmaVersion: 'latest', sourceType: 'module', onToken: tokens }).body;
    this.#text = new MagicString(code);
    this.#maps = maps;
    this.#restoreClassNames(tokens);
  }

  /**
   * esbuild writes a class that refers to itself as `var X = class _X`. Users would see `_X` in messages and stack traces.
   * @param {import('acorn').Token[]} tokens
   */
  #restoreClassNames(tokens) {
    const words = tokens.map(({ start, end }) => this.#text.original.slice(start, end));
    const aliases = new Set(
      words.filter(
        (word, i) => words[i - 1] === 'class' && words[i - 2] === '=' && word === `_${words[i - 3]}`,
      ),
    );
    tokens.forEach(({ type, start, end }, i) => {
      if (type === tokTypes.name && aliases.has(words[i])) this.#text.update(start, end, words[i].slice(1));
    });
  }

  /**
   * Replaces static imports by constants. Node's modules then load faster than by `import`, and a user's bundler needs no
   * `require`.
   * @param {Record<string, string>} [others] An expression for each imported module that is not Node's.
   */
  replaceImports(others = {}) {
    for (const statement of this.#statements) {
      if (statement.type !== 'ImportDeclaration') continue;
      const path = String(statement.source.value);
      const module = path.startsWith('node:') ? `process.getBuiltinModule("${path}")` : others[path];
      if (module === undefined) throw new Error(`${path} cannot be imported here.`);
      const patterns = [];
      const properties = [];
      for (const specifier of statement.specifiers) {
        const local = specifier.local.name;
        if (specifier.type !== 'ImportSpecifier') patterns.push(local);
        else if (nameOf(specifier.imported) === local) properties.push(local);
        else properties.push(`${nameOf(specifier.imported)}: ${local}`);
      }
      if (properties.length > 0) patterns.push(`{ ${properties.join(', ')} }`);
      const constants = patterns.map((pattern) => `const ${pattern} = ${module};`);
      this.#text.overwrite(statement.start, statement.end, constants.join(' '));
    }
    return this;
  }

  /** Removes the export statement. Returns the exported names, and an object literal that has the same exports. */
  takeExports() {
    const statement = this.#statements.find((each) => each.type === 'ExportNamedDeclaration');
    if (statement === undefined) throw new Error('The bundle exports nothing.');
    this.#text.remove(statement.start, statement.end + '\n'.length);
    const pairs = statement.specifiers.map(({ exported, local }) => [nameOf(exported), nameOf(local)]);
    const properties = pairs.map(([name, local]) => (name === local ? name : `${name}: ${local}`));
    return { names: pairs.map(([name]) => name), object: `{ ${properties.join(', ')} }` };
  }

  /**
   * Returns the edited code between `header` and `footer`, with its map to the source files. A `#!` line stays first.
   * @param {string} [header]
   * @param {string} [footer]
   * @returns {MappedCode}
   */
  finish(header = '', footer = '') {
    const [hashbang] = /^(#!.*\n)?/.exec(this.#text.original) ?? [''];
    this.#text.appendLeft(hashbang.length, header).append(footer);
    const edits = this.#text.generateMap({ hires: 'boundary', source: 'bundle' }).toString();
    return { code: this.#text.toString(), map: remapping([edits, ...this.#maps], () => null, true) };
  }
}

/**
 * Bundles into one file without comments, for dist/.
 * @param {import('esbuild').BuildOptions} options
 */
export async function bundle(options) {
  // esbuild drops all comments only when it minifies whitespace. A second pass formats the code again, so that users
  // can read and patch it.
  const { outputFiles = [] } = await build({
    ...common,
    write: false,
    outfile: 'dist/bundle.js', // The map's paths are relative to this.
    sourcemap: 'external',
    sourcesContent: false, // The package ships the source files.
    minifyWhitespace: true,
    minifySyntax: !isDebug, // Inlines the layout constants, which V8 would otherwise load on every use.
    legalComments: 'none',
    ...options,
  });
  const [dense, denseMap] = ['.js', '.map'].map(
    (ending) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? '',
  );
  const { code, map } = await transform(dense, { sourcemap: 'external', sourcesContent: false });
  return new Bundle(code, [map, denseMap]);
}
