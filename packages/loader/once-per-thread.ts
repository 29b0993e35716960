/** Returns this thread's value for `name`, which all copies of the package share. The first call creates the value. */
export function oncePerThread<T>(name: string, create: () => T): T {
  // A test runner may give each test file a `globalThis` of its own.
  const global = process.getBuiltinModule('node:vm').runInThisContext('globalThis');
  const key = Symbol.for(`escapement:${name}`);
  if (!(key in global)) Object.defineProperty(global, key, { value: create() });
  return global[key];
}
