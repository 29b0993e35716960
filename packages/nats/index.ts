export { nats } from './nats.ts';
export { checkServers, type ConnectionSettings, DEFAULT_NAMESPACE, type NatsOptions } from './options.ts';
export { Server, type ServerSettings } from './server.ts';
