import type { MessagePort } from 'node:worker_threads';
import { type Endpoint, type Remote, wrap } from 'comlink';
import type { ControlPlane } from './protocol.ts';

/** Node's ports are EventTargets at run time, which its type declarations do not say. */
export function endpoint(port: MessagePort): Endpoint & EventTarget {
  return port as unknown as Endpoint & EventTarget;
}

export function connect(port: MessagePort): Remote<ControlPlane> {
  const plane = wrap<ControlPlane>(endpoint(port));
  port.unref(); // comlink's listener would keep the thread alive.
  return plane;
}
