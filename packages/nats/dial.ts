/** Making the first connection to a broker. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import type { NatsConnection } from '@nats-io/transport-node';
import type { Client } from './client.ts';
import type { ConnectionSettings } from './options.ts';

/** The client's own would give up on a broker after 20 s, and take minutes to notice one that has gone silent. */
const DEFAULTS = {
  name: 'escapement',
  timeout: 10_000,
  maxReconnectAttempts: -1,
  reconnectTimeWait: 250,
  pingInterval: 5000,
  noAsyncTraces: true,
};

/**
 * The client can neither cancel a dial, nor close a socket whose peer never greets it, and either would keep the process
 * alive. So this notes the sockets that the dial opens, and destroys them unless it succeeds.
 */
export async function dial(
  { core }: Client,
  { options, creds }: ConnectionSettings,
  signal: AbortSignal,
): Promise<NatsConnection> {
  const dialling = new AsyncLocalStorage<true>();
  const sockets: Socket[] = [];
  const hangUp = (): void => sockets.forEach((socket) => socket.destroy());
  const onSocket = (message: unknown): void => {
    if (!dialling.getStore()) return;
    sockets.push((message as { socket: Socket }).socket);
    if (signal.aborted) setImmediate(hangUp);
  };
  signal.throwIfAborted();
  signal.addEventListener('abort', hangUp);
  subscribe('net.client.socket', onSocket);
  try {
    const authenticator = creds && core.credsAuthenticator(creds);
    const all = { ...DEFAULTS, authenticator, ...options, waitOnFirstConnect: false };
    return await dialling.run(true, () => core.connect(all));
  } catch (error) {
    hangUp();
    throw error;
  } finally {
    unsubscribe('net.client.socket', onSocket);
    signal.removeEventListener('abort', hangUp);
    dialling.disable();
  }
}
