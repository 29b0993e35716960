/**
 * The names of the subjects, streams and consumer in the broker. They are the same in every version of the message
 * format.
 */
import { createHash } from 'node:crypto';

/**
 * A user's text never reaches the broker unchanged: a dot or a star has a meaning in a subject, and a stream's name
 * becomes a folder's name, on a file system that may ignore case. The hash makes the name unique, and the prefix makes
 * it readable.
 */
export function queueOf(namespace: string, task: string): string {
  const hash = createHash('sha256')
    .update(JSON.stringify([namespace, task]))
    .digest('hex');
  return `${task.replace(/[^A-Za-z0-9]/g, '').slice(0, 32)}-${hash.slice(0, 24)}`;
}

export const CONSUMER = 'servers';
export const streamOf = (queue: string): string => `escapement-${queue}`;
export const itemSubject = (queue: string, run: string, id: number | '*'): string =>
  `escapement.item.${queue}.${run}.${id}`;
export const serversSubject = (queue: string): string => `escapement.servers.${queue}`;
export const runSubject = (run: string, id: number | 'roll' | '*'): string => `escapement.run.${run}.${id}`;

/** The number that ends a subject, or -1. */
export function idOfSubject(subject: string): number {
  const last = subject.slice(subject.lastIndexOf('.') + 1);
  return /^\d{1,15}$/.test(last) ? Number(last) : -1;
}

/** The run in an item's subject, or null if no client could have made that subject. */
export function runOfSubject(subject: string): string | null {
  return /^escapement\.item\.[^.]+\.([\w-]{1,64})\.\d{1,15}$/.exec(subject)?.[1] ?? null;
}

/**
 * A server replies only to these subjects, so that a forged message cannot make it publish to one of the broker's own
 * subjects.
 */
export function isRunSubject(subject: string | undefined): subject is string {
  return /^escapement\.run\.[\w-]{1,64}\.\w{1,15}$/.test(subject ?? '');
}

/** A client replies only to these subjects, for the same reason. A server's inbox may have any prefix. */
export function isInbox(subject: string | undefined): subject is string {
  return /^(?!\$|escapement\.(item|run|servers)\.)\S+$/.test(subject ?? '');
}

/** JetStream delivers each item with a reply subject, on which it accepts the item's acknowledgement. */
export function isAckSubject(subject: unknown): subject is string {
  return typeof subject === 'string' && /^\$JS\.ACK\.[!-~]{1,360}$/.test(subject);
}

/**
 * Reads the delivery count from the subject. The longer form of the subject has a domain and an account before the
 * stream.
 */
export function isRedelivery(ackSubject: string): boolean {
  const tokens = ackSubject.split('.');
  return tokens[tokens.length === 9 ? 4 : 6] !== '1';
}

export const Ack = { DONE: '+ACK', REDELIVER: '-NAK', IN_PROGRESS: '+WPI' } as const;
