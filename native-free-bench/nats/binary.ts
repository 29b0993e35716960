import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of `nats-server`, if there is one. Debian puts it where an ordinary user's PATH does not reach. */
export const natsServer = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'nats-server'))
  .find(existsSync);
