// Compiled against the built declarations, and never run.
import { pipeline, RelativeTime, task } from 'escapement';
import { nats, type NatsOptions } from 'escapement/nats';

const scale = task(import.meta.url, (n: number, by: number) => `${n * by}`);
const options: NatsOptions = { servers: ['nats://a:4222'], tls: { caFile: 'ca.pem' }, pingInterval: 1000 };
const on = nats({ ...options, namespace: 'images', giveUpAfter: new RelativeTime(5000) });

export const texts: string[] = await pipeline([1, 2])
  .map(scale, { on, args: [2], retries: 1 })
  .toArray();

// @ts-expect-error The broker must be named.
nats({ namespace: 'images' });
// @ts-expect-error A namespace is a string.
nats({ servers: 'a', namespace: 1 });
// @ts-expect-error It takes what nats() returns.
pipeline([1]).map(scale, { on: options, args: [2] });
// @ts-expect-error The args are checked as they are for a local stage.
pipeline([1]).map(scale, { on, args: ['2'] });
