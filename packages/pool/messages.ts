/**
 * The messages that carry parcels. A caller does not know which worker will take its call, and may be too busy to answer when
 * one does. So the manager keeps the arguments until the worker asks for them. It also passes results on.
 */
import type { Parcel } from './values.ts';

/** Names one call in the pool: the id of the thread that made it, and its number there. */
export type CallId = `${number}:${number}`;

export function callId(thread: number, serial: number): CallId {
  return `${thread}:${serial}`;
}

export function threadOf(id: CallId): number {
  return parseInt(id);
}

/** `index` is that of the call's record. There is no parcel if it held a port, which a foreign thread cannot receive. */
export interface ResultMessage {
  readonly type: 'result';
  readonly id: CallId;
  readonly index: number;
  readonly parcel?: Parcel;
}

export type ToManager =
  /** From a caller. `broadcastOf` is the entry of a broadcast's task: such arguments serve any number of workers. */
  | {
      readonly type: 'arguments';
      readonly id: CallId;
      readonly parcel: Parcel;
      readonly broadcastOf?: number;
    }
  /** From a caller: no worker will want these arguments any more. `retract` says that their broadcast failed. */
  | { readonly type: 'drop'; readonly id: CallId; readonly retract?: boolean }
  /** From a worker. */
  | { readonly type: 'request'; readonly id: CallId }
  | ResultMessage;

export type FromManager =
  { readonly type: 'arguments'; readonly id: CallId; readonly parcel: Parcel } | ResultMessage;
