/** Compiling the scripts that are shipped as text, so that stack traces and debuggers can find their source maps. */
import type { Script } from 'node:vm';
import { type ScriptSource, textOf } from './image.ts';

/** `filename` is what stack traces call the script. */
export function compile(filename: string, script: ScriptSource): Script {
  const vm = process.getBuiltinModule('node:vm');
  const { lineOffset, cachedData } = script;
  return new vm.Script(textOf(script), { filename, lineOffset, cachedData });
}

/** The comment that names the source map of the installed file at `path`. */
function sourceMapComment(path: string): string {
  return `\n//# sourceMappingURL=${process.getBuiltinModule('node:path').basename(path)}.map`;
}

/**
 * Appends the comment by which debuggers find the source map. The shipped text lacks the comment, since a user's bundle
 * has no such map beside it.
 */
export function withSourceMapComment(path: string, script: ScriptSource): ScriptSource {
  return { ...script, source: textOf(script) + sourceMapComment(path) };
}

/**
 * Makes this thread's stack traces follow the source map of the installed file at `path`, if source maps are enabled.
 * Node looks for the source maps of modules and of `eval` code, but not of a `vm.Script`. Node stores the maps by URL,
 * so evaluating two comments under the script's URL registers the map for the script.
 */
export function registerSourceMap(path: string): void {
  if (!process.sourceMapsEnabled) return;
  const url = process.getBuiltinModule('node:url').pathToFileURL(path);
  const evaluate = process.getBuiltinModule('node:vm').runInThisContext('eval');
  try {
    evaluate(`//# sourceURL=${url}${sourceMapComment(path)}`);
  } catch {
    // --disallow-code-generation-from-strings makes eval throw, but Node has read the comments by then.
  }
}
