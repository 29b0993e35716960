/** A connection to a broker, for a client or a server. What is sent while it is down is lost. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { JetStreamClient, JetStreamManager } from '@nats-io/jetstream';
import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { after, messageOf } from '../base/index.ts';
import { type Client, loadClient } from './client.ts';
import { dial } from './dial.ts';
import type { ConnectionSettings } from './options.ts';

export interface BrokerListener {
  /** The connection has been lost, or made again. */
  onChange(isUp: boolean): void;
  /** It is of no more use. */
  onFailure(error: unknown): void;
  /** With `waitOnFirstConnect`, the first try has failed. */
  onWaiting?(error: Error): void;
}

const REDIAL_MS = 250;
const MAX_CLOSE_MS = 5000;

/** The parts of the client that keep a process alive. It has no public way to reach them. */
interface Insides {
  protocol?: { transport?: { socket?: { unref?(): void } }; heartbeats?: { timer?: { unref?(): void } } };
}

export function brokerError(message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? {} : { cause }), { code: 'ERR_NATS_BROKER' });
}

/** JetStream's number for a refusal, or undefined for any other error, such as a timeout. */
export function refusalOf(error: unknown): number | undefined {
  const { code } = Object(error);
  return typeof code === 'number' ? code : undefined;
}

export class Broker {
  /** For messages. */
  readonly title: string;
  readonly manager: JetStreamManager;
  readonly streams: JetStreamClient;
  isUp = true;
  readonly #client: Client;
  readonly #connection: NatsConnection;
  readonly #listener: BrokerListener;
  #maxPayload: number;
  #isClosing = false;

  static async connect(
    settings: ConnectionSettings,
    listener: BrokerListener,
    signal: AbortSignal,
  ): Promise<Broker> {
    const client = await loadClient();
    const title = `the NATS broker at ${settings.options.servers.join(', ')}`;
    let connection: NatsConnection | undefined;
    for (let tries = 0; connection === undefined; tries++) {
      try {
        connection = await dial(client, settings, signal);
      } catch (cause) {
        signal.throwIfAborted();
        const reason = cause === undefined ? 'it hung up' : messageOf(cause) || Object(cause).code;
        const advice = 'Check that it runs (nats-server -js), and the address, credentials and TLS settings.';
        const error = brokerError(`Cannot connect to ${title}: ${reason}. ${advice}`, cause);
        if (!settings.options.waitOnFirstConnect) throw error;
        if (tries === 0) listener.onWaiting?.(error);
        await sleep(REDIAL_MS, undefined, { signal });
      }
    }
    try {
      const manager = await client.streams.jetstreamManager(connection);
      signal.throwIfAborted();
      return new Broker(client, connection, manager, title, listener);
    } catch (cause) {
      await connection.close();
      const advice = 'Start it with -js, and let this user use JetStream.';
      throw brokerError(`Cannot use JetStream on ${title}: ${messageOf(cause)}. ${advice}`, cause);
    }
  }

  private constructor(
    client: Client,
    connection: NatsConnection,
    manager: JetStreamManager,
    title: string,
    listener: BrokerListener,
  ) {
    this.title = title;
    this.manager = manager;
    this.streams = manager.jetstream();
    this.#client = client;
    this.#connection = connection;
    this.#listener = listener;
    this.#maxPayload = connection.info?.max_payload ?? 2 ** 20;
    this.#watch().catch((error) => listener.onFailure(error));
  }

  /** The size of the largest message. */
  get maxPayload(): number {
    return (this.#maxPayload = this.#connection.info?.max_payload ?? this.#maxPayload);
  }

  /** A subject of its own, under the user's `inboxPrefix`. */
  newInbox({ options }: ConnectionSettings): string {
    return this.#client.core.createInbox(options.inboxPrefix as string | undefined);
  }

  /** Returns a function that stops it. An exception in a callback would stop the client from reading its socket. */
  listen(subject: string, onMessage: (message: Msg) => void): () => void {
    const callback = (refusal: Error | null, message: Msg): void => {
      try {
        if (refusal === null) onMessage(message); // `#watch` hears of a refusal too.
      } catch (error) {
        this.#listener.onFailure(error);
      }
    };
    const subscription = this.#connection.subscribe(subject, { callback });
    return () => subscription.unsubscribe();
  }

  post(subject: string, data: Uint8Array | string, reply?: string): void {
    if (!this.#connection.isClosed()) this.#connection.publish(subject, data, { reply });
  }

  /** `'absent'` means that nobody listens on the subject, and `'silent'` that no answer has come. */
  async ask(subject: string, data: Uint8Array, timeoutMs: number): Promise<Uint8Array | 'absent' | 'silent'> {
    try {
      return (await this.#connection.request(subject, data, { timeout: timeoutMs })).data;
    } catch (error) {
      return error instanceof this.#client.core.RequestError && error.isNoResponders() ? 'absent' : 'silent';
    }
  }

  /** Whether the broker has got all that was sent. It may take for ever. */
  ping(): Promise<boolean> {
    return this.#connection.flush().then(
      () => true,
      () => false,
    );
  }

  /** Lets the process exit while connected. It lasts until the next ping or reconnection. */
  unref(): void {
    const { protocol } = this.#connection as Insides;
    protocol?.transport?.socket?.unref?.();
    protocol?.heartbeats?.timer?.unref?.();
  }

  /** Runs `lastWords` and sends what is left, as far as the broker is there to take it. Never rejects. */
  async close(lastWords?: () => Promise<unknown>): Promise<void> {
    this.#isClosing = true;
    if (this.isUp) {
      let cancel = (): void => {};
      const late = new Promise<void>((resolve) => (cancel = after(MAX_CLOSE_MS, resolve)));
      const said = Promise.allSettled([lastWords?.()]).then(() => this.ping());
      await Promise.race([said, late]);
      cancel();
    }
    this.#connection.close().catch(() => {}); // It waits for a write, which a stuck broker may never take.
  }

  async #watch(): Promise<void> {
    for await (const status of this.#connection.status()) {
      if (status.type === 'disconnect' || status.type === 'reconnect') {
        this.isUp = status.type === 'reconnect';
        if (!this.#isClosing) this.#listener.onChange(this.isUp);
      } else if (
        status.type === 'error' &&
        status.error instanceof this.#client.core.PermissionViolationError
      ) {
        const advice = 'Allow this user escapement.>, $JS.API.>, $JS.ACK.> and its inboxes.';
        this.#fail(`Refused by ${this.title}: ${status.error.message}. ${advice}`, status.error);
      }
    }
    this.isUp = false;
    const cause = await this.#connection.closed();
    this.#fail(`The connection to ${this.title} has closed${cause ? `: ${cause.message}` : ''}.`, cause);
  }

  #fail(message: string, cause: unknown): void {
    if (!this.#isClosing) this.#listener.onFailure(brokerError(message, cause));
  }
}
