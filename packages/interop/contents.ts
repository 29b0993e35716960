/** Scans a value, without copying it, to find out whether it needs `share`. */
import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { ERROR_CLASSES } from '../base/index.ts';
import { ancestryOf, entriesOf, membersOf } from '../codec/index.ts';

export interface Contents {
  /** The objects in the value that would lose their class or their state in a structured clone. */
  readonly runtimeObjects: object[];
  readonly ports: MessagePort[];
}

/**
 * An error counts only if its class is shareable or is one of Escapement's. Piscina or comlink sends any other error in
 * its usual way.
 */
function isRuntimeObject(object: object): boolean {
  const ancestry = ancestryOf(object);
  if (ancestry === null) return false;
  if (ancestry.kind.name !== 'Error' || ancestry.address !== undefined) return true;
  return Object.values(ERROR_CLASSES).some((type) => object instanceof type);
}

function partsOf(object: object): unknown[] {
  if (ArrayBuffer.isView(object) || types.isBoxedPrimitive(object)) return [];
  if (types.isMap(object)) return entriesOf(object).flat();
  if (types.isSet(object)) return membersOf(object);
  return types.isNativeError(object) ? [object.cause, ...Object.values(object)] : Object.values(object);
}

export function contentsOf(value: unknown): Contents {
  const contents: Contents = { runtimeObjects: [], ports: [] };
  if (typeof value !== 'object' || value === null) return contents;
  const found = new Set([value]);
  for (const object of found) {
    if (object instanceof MessagePort) contents.ports.push(object);
    else if (isRuntimeObject(object)) contents.runtimeObjects.push(object);
    for (const part of partsOf(object)) if (typeof part === 'object' && part !== null) found.add(part);
  }
  return contents;
}
