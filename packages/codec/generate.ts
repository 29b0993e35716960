/**
 * Makes functions for objects of one shape. V8 learns what each line of code meets, so a line that serves one shape is
 * several times as fast as one that serves them all.
 */
import { Script } from 'node:vm';

/** The only way for a field's name into source text. As the key of an object literal, `__proto__` is not data even so. */
export function quote(name: string): string {
  return JSON.stringify(name);
}

/** Runs a function body that sees the names in `scope`. Unlike `new Function`, a Script works where `eval` is forbidden. */
export function generate<T>(scope: Record<string, unknown>, body: string): T {
  const source = `(function (${Object.keys(scope).join(', ')}) { 'use strict';\n${body}\n})`;
  return new Script(source, { filename: 'escapement:codec' }).runInThisContext()(...Object.values(scope));
}
