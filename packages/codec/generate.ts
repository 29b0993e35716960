/**
 * Compiles functions that are specialised for objects of one shape. V8 optimises each property access for the shapes
 * that it has seen there, so code that serves one shape is several times as fast as code that serves them all.
 */
import { Script } from 'node:vm';

/**
 * A field's name may enter source text only through this function. Even when quoted, `__proto__` as the key of an
 * object literal sets the prototype, so callers must exclude that name.
 */
export function quote(name: string): string {
  return JSON.stringify(name);
}

/** Runs a function body that sees the names in `scope`. Unlike `new Function`, a Script works where `eval` is forbidden. */
export function generate<T>(scope: Record<string, unknown>, body: string): T {
  const source = `(function (${Object.keys(scope).join(', ')}) { 'use strict';\n${body}\n})`;
  return new Script(source, { filename: 'escapement:codec' }).runInThisContext()(...Object.values(scope));
}
