import { types } from 'node:util';
import { show, typeError } from '../base/index.ts';
import { attach, shareMoving, type Token } from '../codec/index.ts';
import { contentsOf } from './contents.ts';
import { type PackedError, packError, unpackError } from './packed-error.ts';

/** Comlink's type of that name. It is spelled out so that this compiles without comlink. */
interface TransferHandler {
  /** Whether this handler is the one to send `value`. */
  canHandle(value: unknown): boolean;
  /** Gives a message that can be cloned, and what is to be moved with it. */
  serialize(value: unknown): [unknown, unknown[]];
  /** Makes the value from its message, on the thread that receives it. */
  deserialize(value: unknown): unknown;
}

const NAME = 'escapement';

function runtimeObjectHandler(handlers: ReadonlyMap<string, TransferHandler>): TransferHandler {
  const handler: TransferHandler = {
    // A handler that is registered later is for one class, and knows it better.
    canHandle: (value) =>
      contentsOf(value).special.length > 0 &&
      ![...handlers.values()].some((other) => other !== handler && other.canHandle(value)),
    serialize(value) {
      const { ports } = contentsOf(value); // Comlink keeps the list given to `transfer()` to itself.
      return [shareMoving(value, ports), ports];
    },
    deserialize: (token) => attach(token as Token<unknown>),
  };
  return handler;
}

/** It only adds a field to what `usual` sends, so an end that does not have it still gets its errors. */
function thrownErrorHandler(usual: TransferHandler): TransferHandler {
  return {
    canHandle: (value) => usual.canHandle(value),
    serialize(thrown) {
      const [message, transfers] = usual.serialize(thrown);
      const { value } = thrown as { value: unknown };
      if (!(value instanceof Error)) return [message, transfers];
      return [{ ...(message as object), [NAME]: packError(value) }, transfers];
    },
    deserialize(message) {
      const packed = (message as { [NAME]?: PackedError } | null)?.[NAME];
      if (packed === undefined) return usual.deserialize(message);
      throw unpackError(packed);
    },
  };
}

/**
 * Lets comlink carry runtime objects, anywhere inside arguments and results, and keep the class and fields of thrown
 * errors. Call it with `Comlink.transferHandlers` on both threads. A second call does nothing.
 */
export function registerTransferHandler(transferHandlers: Map<string, TransferHandler>): void {
  const usual = types.isMap(transferHandlers) ? transferHandlers.get('throw') : undefined;
  if (usual === undefined) {
    throw typeError(
      `registerTransferHandler() takes the transferHandlers that comlink exports, not ${show(transferHandlers)}.`,
    );
  }
  if (transferHandlers.has(NAME)) return;
  transferHandlers.set('throw', thrownErrorHandler(usual));
  transferHandlers.set(NAME, runtimeObjectHandler(transferHandlers));
}
