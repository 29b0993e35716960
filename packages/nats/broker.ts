/** A connection to a broker, for a client or a server. Messages that are sent while the connection is down are lost. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { JetStreamClient, JetStreamManager } from '@nats-io/jetstream';
import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { after, messageOf } from '../base/index.ts';
import { type ClientLibrary, loadClientLibrary } from './client-library.ts';
import { dial } from './dial.ts';
import type { ConnectionSettings } from './options.ts';

export interface BrokerListener {
  /** The connection has been lost, or made again. */
  onConnectionChange(isUp: boolean): void;
  /** The connection has failed for good. */
  onFailure(error: unknown): void;
  /** With `waitOnFirstConnect`, the first try to connect has failed. */
  onWaiting?(error: Error): void;
}

const CONNECT_RETRY_MS = 250;
const MAX_CLOSE_MS = 5000;

/**
 * The parts of the client library's connection that keep a process alive. The library has no public way to reach them.
 */
interface ConnectionInternals {
  protocol?: { transport?: { socket?: { unref?(): void } }; heartbeats?: { timer?: { unref?(): void } } };
}

export function brokerError(message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? {} : { cause }), { code: 'ERR_NATS_BROKER' });
}

/** JetStream's numeric code for a request that it refused, or undefined for any other error, such as a timeout. */
export function apiErrorCodeOf(error: unknown): number | undefined {
  const { code } = Object(error);
  return typeof code === 'number' ? code : undefined;
}

export class Broker {
  /** Names the broker in errors and log lines. */
  readonly description: string;
  readonly manager: JetStreamManager;
  readonly streams: JetStreamClient;
  isUp = true;
  readonly #library: ClientLibrary;
  readonly #connection: NatsConnection;
  readonly #listener: BrokerListener;
  #maxPayload: number;
  #isClosing = false;

  static async connect(
    settings: ConnectionSettings,
    listener: BrokerListener,
    signal: AbortSignal,
  ): Promise<Broker> {
    const library = await loadClientLibrary();
    const description = `the NATS broker at ${settings.options.servers.join(', ')}`;
    let connection: NatsConnection | undefined;
    for (let tries = 0; connection === undefined; tries++) {
      try {
        connection = await dial(library, settings, signal);
      } catch (cause) {
        signal.throwIfAborted();
        const reason = cause === undefined ? 'it hung up' : messageOf(cause) || Object(cause).code;
        const advice = 'Check that it runs (nats-server -js), and the address, credentials and TLS settings.';
        const error = brokerError(`Cannot connect to ${description}: ${reason}. ${advice}`, cause);
        if (!settings.options.waitOnFirstConnect) throw error;
        if (tries === 0) listener.onWaiting?.(error);
        await sleep(CONNECT_RETRY_MS, undefined, { signal });
      }
    }
    try {
      const manager = await library.streams.jetstreamManager(connection);
      signal.throwIfAborted();
      return new Broker(library, connection, manager, description, listener);
    } catch (cause) {
      await connection.close();
      const advice = 'Start it with -js, and let this user use JetStream.';
      throw brokerError(`Cannot use JetStream on ${description}: ${messageOf(cause)}. ${advice}`, cause);
    }
  }

  private constructor(
    library: ClientLibrary,
    connection: NatsConnection,
    manager: JetStreamManager,
    description: string,
    listener: BrokerListener,
  ) {
    this.description = description;
    this.manager = manager;
    this.streams = manager.jetstream();
    this.#library = library;
    this.#connection = connection;
    this.#listener = listener;
    this.#maxPayload = connection.info?.max_payload ?? 2 ** 20;
    this.#watchStatus().catch((error) => listener.onFailure(error));
  }

  /** The size in bytes of the largest message that the broker accepts. */
  get maxPayload(): number {
    return (this.#maxPayload = this.#connection.info?.max_payload ?? this.#maxPayload);
  }

  /** Returns a new, unique subject under the user's `inboxPrefix`. */
  newInbox({ options }: ConnectionSettings): string {
    return this.#library.core.createInbox(options.inboxPrefix as string | undefined);
  }

  /**
   * Returns a function that unsubscribes. An exception from `onMessage` goes to `onFailure`, because it would otherwise
   * stop the client library from reading its socket.
   */
  subscribe(subject: string, onMessage: (message: Msg) => void): () => void {
    const callback = (subscriptionError: Error | null, message: Msg): void => {
      try {
        if (subscriptionError === null) onMessage(message); // `#watchStatus` receives the same error, and reports it.
      } catch (error) {
        this.#listener.onFailure(error);
      }
    };
    const subscription = this.#connection.subscribe(subject, { callback });
    return () => subscription.unsubscribe();
  }

  publish(subject: string, data: Uint8Array | string, reply?: string): void {
    if (!this.#connection.isClosed()) this.#connection.publish(subject, data, { reply });
  }

  /** `'absent'` means that nobody listens on the subject, and `'silent'` that no answer has come. */
  async request(
    subject: string,
    data: Uint8Array,
    timeoutMs: number,
  ): Promise<Uint8Array | 'absent' | 'silent'> {
    try {
      return (await this.#connection.request(subject, data, { timeout: timeoutMs })).data;
    } catch (error) {
      return error instanceof this.#library.core.RequestError && error.isNoResponders() ? 'absent' : 'silent';
    }
  }

  /** Resolves with whether the broker has received everything sent so far. It may never settle. */
  ping(): Promise<boolean> {
    return this.#connection.flush().then(
      () => true,
      () => false,
    );
  }

  /** Lets the process exit while connected. The effect lasts until the next ping or reconnection. */
  unref(): void {
    const { protocol } = this.#connection as ConnectionInternals;
    protocol?.transport?.socket?.unref?.();
    protocol?.heartbeats?.timer?.unref?.();
  }

  /**
   * If the connection is up, runs `beforeClose` and flushes, for at most MAX_CLOSE_MS. Then closes the connection.
   * Never rejects.
   */
  async close(beforeClose?: () => Promise<unknown>): Promise<void> {
    this.#isClosing = true;
    if (this.isUp) {
      let cancel = (): void => {};
      const timedOut = new Promise<void>((resolve) => (cancel = after(MAX_CLOSE_MS, resolve)));
      const flushed = Promise.allSettled([beforeClose?.()]).then(() => this.ping());
      await Promise.race([flushed, timedOut]);
      cancel();
    }
    this.#connection.close().catch(() => {}); // Not awaited: it waits for a write, which a stuck broker may never accept.
  }

  async #watchStatus(): Promise<void> {
    for await (const status of this.#connection.status()) {
      if (status.type === 'disconnect' || status.type === 'reconnect') {
        this.isUp = status.type === 'reconnect';
        if (!this.#isClosing) this.#listener.onConnectionChange(this.isUp);
      } else if (
        status.type === 'error' &&
        status.error instanceof this.#library.core.PermissionViolationError
      ) {
        const advice = 'Allow this user escapement.>, $JS.API.>, $JS.ACK.> and its inboxes.';
        this.#fail(`Refused by ${this.description}: ${status.error.message}. ${advice}`, status.error);
      }
    }
    this.isUp = false;
    const cause = await this.#connection.closed();
    this.#fail(
      `The connection to ${this.description} has closed${cause ? `: ${cause.message}` : ''}.`,
      cause,
    );
  }

  #fail(message: string, cause: unknown): void {
    if (!this.#isClosing) this.#listener.onFailure(brokerError(message, cause));
  }
}
