// Runs the TypeScript compiler on a built package.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** The specifiers that users import, such as 'escapement/nats'. */
export function entryPointsOf(folder) {
  const { name, exports } = manifestOf(folder);
  return Object.keys(exports)
    .filter((subpath) => !subpath.endsWith('.json'))
    .map((subpath) => name + subpath.slice(1));
}

const OPTIONS = {
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2024.d.ts', 'lib.esnext.disposable.d.ts'],
  types: ['node'],
  typeRoots: [join(root, 'node_modules/@types')],
  strict: true,
  skipLibCheck: true,
};

/** The declarations of JavaScript and of Node take most of the time to parse, so programs share them. */
const libraries = new Map();

/** Compiles `sources`, a map from file name to text, as if they were in `folder` and so could import its package by name. */
export function compile(folder, sources) {
  const texts = new Map(Object.entries(sources).map(([name, text]) => [join(folder, name), text]));
  const host = ts.createCompilerHost(OPTIONS, true);
  const { getSourceFile } = host;
  host.getSourceFile = (path, options) => {
    if (texts.has(path)) return ts.createSourceFile(path, texts.get(path), options, true);
    if (!path.includes('/node_modules/')) return getSourceFile(path, options);
    if (!libraries.has(path)) libraries.set(path, getSourceFile(path, options));
    return libraries.get(path);
  };
  const program = ts.createProgram([...texts.keys()], OPTIONS, host);
  const files = [...texts.keys()].map((path) => program.getSourceFile(path));
  return { program, checker: program.getTypeChecker(), files };
}

export function parseType(text) {
  return ts.createSourceFile('type.ts', `type _ = ${text}`, ts.ScriptTarget.Latest, true).statements[0].type;
}
