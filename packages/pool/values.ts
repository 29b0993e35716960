/**
 * How arguments and results travel. Data goes through the pool's shared memory. What only a message can carry goes in a
 * *parcel*: runtime objects, shared memory, and whatever is moved. Large data goes in a parcel too, so that no thread copies
 * it under the pool's lock, and the pool's memory does not stay as large as the largest value.
 */
import type { MessagePort, Transferable } from 'node:worker_threads';
import { messageOf, show, typeError } from '../base/index.ts';
import { MAX_BYTES } from '../buffer/index.ts';
import {
  attach,
  copyBytes,
  decodeError,
  defaultCodec,
  discard,
  encodeIfData,
  type Format,
  Frame,
  kindsIn,
  shareOnce,
  type Token,
  unmarkMoved,
} from '../codec/index.ts';
import { Outcome, PayloadFormat } from './layout.ts';
import type { Payload } from './payload.ts';

const MAX_SHARED_BYTES = 2 ** 20;
const MAX_CELL_BYTES = 2 ** 28;

export type Parcel = { readonly moved: readonly Transferable[] } & (
  { readonly token: Token<unknown> } | { readonly bytes: Uint8Array; readonly format: Format }
);

export function isParcel(packed: Payload | Parcel): packed is Parcel {
  return typeof packed === 'object' && !(packed instanceof Frame);
}

/** Encodes the value into `frame` and returns that, or returns a parcel. A parcel is read when it is posted. */
export function pack(value: unknown, frame: Frame, what: string): Payload | Parcel {
  if (value === undefined) return PayloadFormat.EMPTY;
  if (!encodeIfData(value, frame, MAX_BYTES, what)) return shareOnce(value);
  if (frame.size <= MAX_SHARED_BYTES) return frame;
  // A frame this large is not reused, so its memory can be moved. The user's own array cannot.
  const { bytes, format, size } = frame.external === null ? frame : frame.snapshot();
  return { bytes: new Uint8Array(bytes.buffer, 0, size), format, moved: [bytes.buffer as ArrayBuffer] };
}

export function hasFuture(parcel: Parcel): boolean {
  return 'token' in parcel && kindsIn(parcel.token).includes('Future');
}

export function openParcel(parcel: Parcel): unknown {
  if ('token' in parcel) return attach(parcel.token);
  const { bytes, format } = parcel;
  const frame = new Frame(0);
  copyBytes(bytes, 0, frame.receive(format, bytes.length), 0, bytes.length);
  return defaultCodec.read(frame);
}

/** For a payload that is not a parcel. */
export function unpack(payload: Payload, outcome = Outcome.VALUE): unknown {
  if (typeof payload === 'number') return undefined;
  return outcome === Outcome.ERROR ? decodeError(payload) : defaultCodec.read(payload);
}

/** For a parcel that this thread has received and will not open. */
export function discardParcel(parcel: Parcel | undefined): void {
  if (parcel === undefined) return;
  if ('token' in parcel) discard(parcel.token);
  for (const moved of parcel.moved) (moved as MessagePort).close?.();
}

/** For a Future that several threads have, since a parcel reaches only one. */
export function packForCell(value: unknown): Payload {
  if (value === undefined) return PayloadFormat.EMPTY;
  const frame = new Frame(0);
  const encodes = (): boolean =>
    encodeIfData(value, frame, MAX_CELL_BYTES, 'a Future that several threads have');
  if (encodes()) return frame;
  unmarkMoved(value); // Those buffers are copied.
  if (encodes()) return frame;
  throw typeError(
    `This Future has been sent to another thread, so its value must be data that can be copied. ${show(value)} is or holds a ` +
      'runtime object, a port or shared memory. Send that in arguments.',
    'ERR_NOT_CARRIABLE',
  );
}

export function notCarriable(what: string, cause: unknown): TypeError {
  const isUnmarked = /transfer/i.test(messageOf(cause));
  const reason = isUnmarked
    ? 'a port cannot be copied, so mark each port with move().'
    : `${messageOf(cause)} Send only data and runtime objects.`;
  const message = `Cannot send ${what}: ${reason}`;
  return Object.assign(typeError(message, 'ERR_NOT_CARRIABLE'), { cause });
}
