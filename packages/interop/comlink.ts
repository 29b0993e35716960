import { types } from 'node:util';
import { show, typeError } from '../base/index.ts';
import { attach, shareMoving, type Token } from '../codec/index.ts';
import { contentsOf } from './contents.ts';
import { type PackedError, packError, unpackError } from './packed-error.ts';

/** Comlink's `TransferHandler` type. It is repeated here so that this file compiles without comlink. */
interface TransferHandler {
  /** Whether this handler should send `value`. */
  canHandle(value: unknown): boolean;
  /** Returns a message that can be cloned, and the objects to transfer with it. */
  serialize(value: unknown): [unknown, unknown[]];
  /** Rebuilds the value from its message, on the receiving thread. */
  deserialize(value: unknown): unknown;
}

const NAME = 'escapement';

function runtimeObjectHandler(handlers: ReadonlyMap<string, TransferHandler>): TransferHandler {
  const handler: TransferHandler = {
    // A handler that is registered later is specific to one class, so it takes precedence.
    canHandle: (value) =>
      contentsOf(value).runtimeObjects.length > 0 &&
      ![...handlers.values()].some((other) => other !== handler && other.canHandle(value)),
    serialize(value) {
      const { ports } = contentsOf(value); // Comlink does not show a handler the list given to `transfer()`.
      return [shareMoving(value, ports), ports];
    },
    deserialize: (token) => attach(token as Token<unknown>),
  };
  return handler;
}

/**
 * Wraps comlink's handler of thrown values. It only adds a field to the message, so a thread without this wrapper still
 * gets the errors.
 */
function thrownErrorHandler(original: TransferHandler): TransferHandler {
  return {
    canHandle: (value) => original.canHandle(value),
    serialize(thrown) {
      const [message, transfers] = original.serialize(thrown);
      const { value } = thrown as { value: unknown };
      if (!(value instanceof Error)) return [message, transfers];
      return [{ ...(message as object), [NAME]: packError(value) }, transfers];
    },
    deserialize(message) {
      const packed = (message as { [NAME]?: PackedError } | null)?.[NAME];
      if (packed === undefined) return original.deserialize(message);
      throw unpackError(packed);
    },
  };
}

/**
 * Lets comlink carry runtime objects, anywhere inside arguments and results, and preserves the class and fields of
 * thrown errors. Call it with `Comlink.transferHandlers` on both threads. A second call does nothing.
 */
export function registerTransferHandler(transferHandlers: Map<string, TransferHandler>): void {
  const original = types.isMap(transferHandlers) ? transferHandlers.get('throw') : undefined;
  if (original === undefined) {
    throw typeError(
      `registerTransferHandler() takes the transferHandlers that comlink exports, not ${show(transferHandlers)}.`,
    );
  }
  if (transferHandlers.has(NAME)) return;
  transferHandlers.set('throw', thrownErrorHandler(original));
  transferHandlers.set(NAME, runtimeObjectHandler(transferHandlers));
}
