export { nats, type NatsOptions } from '../nats/index.ts';
