/** Marks what is to be moved to another thread, and not copied. */
import { types } from 'node:util';
import { MessagePort, type Transferable } from 'node:worker_threads';
import { show, typeError } from '../base/index.ts';

/** A MessagePort, by Node's types or by the DOM's. */
interface PortLike {
  /** Only a port has this as well as `postMessage`. */
  start(): void;
  /** Its parameters differ between the two. */
  postMessage(...args: never[]): void;
}

const marked = new WeakSet<object>();
/** False until this thread first calls `move`. */
export let hasMarked = false;

/**
 * Marks an ArrayBuffer, a view or a MessagePort to be moved instead of copied, when it is next sent in a pool call's arguments or
 * result, or in a thread's `args`. It returns the value. After the move, this thread's buffer is empty and its port is closed.
 *
 * A view is moved with its whole buffer, so a view of only a part is copied, as most small Buffers are. Shared memory stays shared.
 */
export function move<T extends ArrayBufferLike | ArrayBufferView | PortLike>(value: T): T {
  const isView = ArrayBuffer.isView(value);
  if (!isView && !types.isAnyArrayBuffer(value) && !(value instanceof MessagePort)) {
    throw typeError(
      `move() takes an ArrayBuffer, a typed array, a DataView or a MessagePort, not ${show(value)}. Mark each of those ` +
        'inside the value.',
    );
  }
  const target = isView ? value.buffer : value;
  if (types.isArrayBuffer(target) && isDetached(target))
    throw typeError(
      'This buffer has been moved already, and is empty. To send data twice, send it without move().',
      'ERR_NOT_CARRIABLE',
    );
  const isPart = isView && value.byteLength !== value.buffer.byteLength;
  if (isPart || types.isSharedArrayBuffer(target)) return value;
  marked.add(target);
  hasMarked = true;
  return value;
}

/** `ArrayBuffer.prototype.detached` needs Node 21. */
function isDetached(buffer: ArrayBuffer): boolean {
  try {
    new Uint8Array(buffer, 0, 0);
    return false;
  } catch {
    return true;
  }
}

/** Whether a copy of this buffer's bytes would be wrong, because it is shared memory or is to be moved. */
export function mustNotCopy(buffer: ArrayBufferLike): boolean {
  return marked.has(buffer) || types.isSharedArrayBuffer(buffer);
}

/** If `object`, or the buffer of which it is a view, has a mark, removes the mark and returns what had it. */
export function takeMoved(object: object): Transferable | undefined {
  const target = ArrayBuffer.isView(object) ? object.buffer : object;
  return marked.delete(target) ? (target as Transferable) : undefined;
}
