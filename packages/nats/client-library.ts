/** Loads the official NATS client, which is an optional peer dependency. */
import { messageOf } from '../base/index.ts';

export interface ClientLibrary {
  readonly core: typeof import('@nats-io/transport-node');
  readonly streams: typeof import('@nats-io/jetstream');
}

/** Later versions need Node 22. */
const INSTALL_COMMAND = 'npm install @nats-io/transport-node@3.4 @nats-io/jetstream@3.4';

export async function loadClientLibrary(): Promise<ClientLibrary> {
  try {
    return { core: await import('@nats-io/transport-node'), streams: await import('@nats-io/jetstream') };
  } catch (cause) {
    const reason = messageOf(cause).split('\n')[0];
    const advice = /^Dynamic require/.test(reason)
      ? 'Keep @nats-io/* out of the bundle, and install'
      : 'Install';
    const message = `The NATS client could not be loaded (${reason}). ${advice} it: ${INSTALL_COMMAND}`;
    throw Object.assign(new Error(message, { cause }), { code: 'ERR_NATS_CLIENT' });
  }
}
