/** Finding out whether a value needs `share`, without copying it. */
import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { ERROR_CLASSES } from '../base/index.ts';
import { ancestryOf, entriesOf, membersOf } from '../codec/index.ts';

export interface Contents {
  /** The objects in it that a structured clone would rob of their class or their state. */
  readonly special: object[];
  readonly ports: MessagePort[];
}

/** Other errors are left to travel as the library that carries them has always had it. */
function isSpecial(object: object): boolean {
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
  const contents: Contents = { special: [], ports: [] };
  if (typeof value !== 'object' || value === null) return contents;
  const found = new Set([value]);
  for (const object of found) {
    if (object instanceof MessagePort) contents.ports.push(object);
    else if (isSpecial(object)) contents.special.push(object);
    for (const part of partsOf(object)) if (typeof part === 'object' && part !== null) found.add(part);
  }
  return contents;
}
