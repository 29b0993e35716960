/** Making the first connection to a broker. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import type { NatsConnection } from '@nats-io/transport-node';
import type { ClientLibrary } from './client-library.ts';
import type { ConnectionSettings } from './options.ts';

/**
 * With its own defaults, the client library would give up on a broker after 20 s, and would take minutes to notice a
 * silent broker.
 */
const CONNECT_DEFAULTS = {
  name: 'escapement',
  timeout: 10_000,
  maxReconnectAttempts: -1,
  reconnectTimeWait: 250,
  pingInterval: 5000,
  noAsyncTraces: true,
};

/**
 * The client library can neither cancel a connection in progress, nor close a socket whose peer never sends a greeting,
 * and either would keep the process alive. So this function records the sockets that the library opens, and destroys
 * them unless it connects.
 */
export async function dial(
  { core }: ClientLibrary,
  { options, creds }: ConnectionSettings,
  signal: AbortSignal,
): Promise<NatsConnection> {
  const dialling = new AsyncLocalStorage<true>();
  const sockets: Socket[] = [];
  const destroySockets = (): void => sockets.forEach((socket) => socket.destroy());
  const onSocket = (message: unknown): void => {
    if (!dialling.getStore()) return;
    sockets.push((message as { socket: Socket }).socket);
    if (signal.aborted) setImmediate(destroySockets);
  };
  signal.throwIfAborted();
  signal.addEventListener('abort', destroySockets);
  subscribe('net.client.socket', onSocket);
  try {
    const authenticator = creds && core.credsAuthenticator(creds);
    const connectOptions = { ...CONNECT_DEFAULTS, authenticator, ...options, waitOnFirstConnect: false };
    return await dialling.run(true, () => core.connect(connectOptions));
  } catch (error) {
    destroySockets();
    throw error;
  } finally {
    unsubscribe('net.client.socket', onSocket);
    signal.removeEventListener('abort', destroySockets);
    dialling.disable();
  }
}
