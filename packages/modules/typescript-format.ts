/**
 * Makes tsx choose a file's module format as Node does. In a package with no `type`, Node treats a file with imports or
 * exports as an ES module, but tsx treats it as CommonJS.
 */
import Module from 'node:module';

interface Resolved {
  readonly url: string;
  readonly format?: string | null;
}

/** This function's source also runs on Node's hooks thread, so it must use nothing from outside itself. */
function withFormatFromSyntax(resolved: Resolved): Resolved {
  if (resolved.format?.startsWith('module') || !/^file:[^?#]*\.tsx?([?#]|$)/.test(resolved.url))
    return resolved;
  const { existsSync, readFileSync } = process.getBuiltinModule('node:fs');
  const url = new URL(resolved.url.replace(/[?#].*/, ''));
  let manifest = new URL('package.json', url);
  for (
    let above;
    !existsSync(manifest) && (above = new URL('../package.json', manifest)).href !== manifest.href;
  )
    manifest = above;
  if (existsSync(manifest) && /"type"\s*:\s*"commonjs"/.test(readFileSync(manifest, 'utf8'))) return resolved;
  const source = readFileSync(url, 'utf8').replace(/^\s*(\/\/|\/?\*).*/gm, '');
  const isCommonJs =
    /\b(require\(|module\.exports|exports\.\w+ =|export =|__filename|__dirname)/.test(source) &&
    !/\bimport\.meta\b/.test(source);
  const isModule = /^\s*(import\b\s*[\w{*'"]|export\s|await\s)|\bimport\.meta\b/m.test(source);
  return isModule && !isCommonJs ? { ...resolved, url: url.href, format: 'module' } : resolved;
}

/** Call this before registering tsx, so that tsx's resolve hook receives the format from this hook. */
export function detectModuleSyntax(): void {
  type Resolve = (specifier: string, context: unknown) => Resolved;
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (registerHooks !== undefined) {
    return registerHooks({
      resolve: (specifier: string, context: unknown, next: Resolve) =>
        withFormatFromSyntax(next(specifier, context)),
    });
  }
  const hooks = `export const resolve = async (specifier, context, next) => (${withFormatFromSyntax})(await next(specifier, context));`;
  Module.register(`data:text/javascript,${encodeURIComponent(hooks)}`);
}
