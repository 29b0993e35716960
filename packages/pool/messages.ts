/**
 * The messages that carry parcels. A caller does not usually know which worker will take its call, and may be too busy to answer
 * when one does. So the manager keeps the arguments until the worker asks for them, and it passes results on.
 *
 * Going through the manager doubles the wake-ups. So when it has passed on a parcel between a caller and a worker, it gives them a
 * port to each other. Results then go directly, and so do moved arguments that find that worker free.
 */
import type { MessagePort } from 'node:worker_threads';
import type { Parcel } from './values.ts';

/** Names one call in the pool: the id of the thread that made it, and its number there. */
export type CallId = `${number}:${number}`;

export function callId(thread: number, serial: number): CallId {
  return `${thread}:${serial}`;
}

export function threadOf(id: CallId): number {
  return parseInt(id);
}

export interface ArgumentsMessage {
  readonly type: 'arguments';
  readonly id: CallId;
  readonly parcel: Parcel;
  /** For the manager: the entry of a broadcast's task, or 0 for `ready()`. Such arguments serve any number of workers. */
  readonly broadcastOf?: number;
}

/** From a caller: no worker will want these arguments any more. */
export interface DropMessage {
  readonly type: 'drop';
  readonly id: CallId;
  /** Whether they were for a broadcast that later workers must not run. */
  readonly retract?: boolean;
}

/** From the worker with this number, which wants a call's arguments. */
export interface RequestMessage {
  readonly type: 'request';
  readonly id: CallId;
  readonly worker: number;
}

/** From a worker on which this broadcast has succeeded. */
export interface BroadcastMessage {
  readonly type: 'broadcast';
  readonly id: CallId;
}

export interface ResultMessage {
  readonly type: 'result';
  readonly id: CallId;
  readonly worker: number;
  /** The index of the call's record. */
  readonly index: number;
  /** Missing if it held a port, which a foreign thread cannot receive. */
  readonly parcel?: Parcel;
}

/** From the manager: a port to another thread. `worker` is that thread's number if it is the worker, and null if it is the caller. */
export interface PortMessage {
  readonly type: 'port';
  readonly thread: number;
  readonly worker: number | null;
  readonly port: MessagePort;
}

export type Message =
  ArgumentsMessage | DropMessage | RequestMessage | BroadcastMessage | ResultMessage | PortMessage;
