/**
 * The messages that clients and servers exchange. docs/nats.md specifies the format, and later releases must still read
 * it.
 *
 *   message  | version: 1 byte | section | section | …
 *   section  | size: 4 bytes, little-endian | bytes |
 *
 * The first section is a header in JSON, and each of the others is a portable value.
 */
import type { StageKind } from '../pipeline/index.ts';
import { isAckSubject } from './subjects.ts';

export const VERSION = 1;

/**
 * Why a server returns an item to the queue: it has no answer to send for it, or the worker that ran it timed out or
 * died.
 */
export type ReturnReason = 'unused' | 'timeout' | 'death';

export type Verdict = 'go' | 'alone' | 'stop';

export type Header =
  // From a client to servers.
  | { type: 'item'; kind: StageKind; timeout: number | null }
  | { type: 'roll' }
  | { type: 'end'; run: string }
  // From a server to a client.
  | { type: 'here'; server: string; workers: number; code: string; ackWait: number }
  | { type: 'claim'; holder: string; alone: boolean }
  | { type: 'check' }
  | { type: 'part'; from: number }
  | { type: 'more' }
  | { type: 'done'; from: number; ms: number; ack: string }
  | { type: 'failed'; ack: string }
  | { type: 'return'; holder: string; why: ReturnReason; detail: string }
  | { type: 'refused'; reason: string }
  // A client's answer to 'claim', 'check', 'part' and 'more'.
  | { type: 'go' }
  | { type: 'alone' }
  | { type: 'stop' };

export type Message = Header & { readonly values: Uint8Array[] };

/**
 * Bytes that are not a valid message. 'foreign' means another version. `reason` completes the sentence "The message …".
 */
export type Unreadable = { type: 'malformed'; reason: string } | { type: 'foreign'; reason: string };

/** Enough bytes for everything in a message except the contents of one value. */
export const ENVELOPE_BYTES = 512;
export const SECTION_BYTES = 4;
/** Far more than the number of results in one batch of a flatMap. */
const MAX_SECTIONS = 4096;

type Validator = (value: unknown) => boolean;
const isString: Validator = (value) => typeof value === 'string';
const isNonNegative: Validator = (value) => Number.isFinite(value) && (value as number) >= 0;
const isCount: Validator = (value) => Number.isSafeInteger(value) && isNonNegative(value);
const oneOf =
  (...choices: unknown[]): Validator =>
  (value) =>
    choices.includes(value);

/** A header's fields, and the number of values that follow it, if that is fixed. Other fields are ignored. */
const SCHEMAS: Record<Header['type'], [fields: Record<string, Validator>, values?: number]> = {
  item: [{ kind: oneOf('map', 'filter', 'flatMap'), timeout: (ms) => ms === null || isNonNegative(ms) }, 2],
  roll: [{}],
  end: [{ run: isString }],
  here: [{ server: isString, workers: isCount, code: isString, ackWait: isNonNegative }],
  claim: [{ holder: isString, alone: oneOf(true, false) }],
  check: [{}],
  part: [{ from: isCount }],
  more: [{}],
  done: [{ from: isCount, ms: isNonNegative, ack: isAckSubject }],
  failed: [{ ack: isAckSubject }, 1],
  return: [{ holder: isString, why: oneOf('unused', 'timeout', 'death'), detail: isString }],
  refused: [{ reason: isString }],
  go: [{}],
  alone: [{}],
  stop: [{}],
};

export function pack(header: Header, values: readonly Uint8Array[] = []): Uint8Array {
  const sections = [Buffer.from(JSON.stringify(header)), ...values];
  const bytes = Buffer.allocUnsafe(sections.reduce((size, { length }) => size + SECTION_BYTES + length, 1));
  let offset = bytes.writeUInt8(VERSION);
  for (const section of sections) {
    offset = bytes.writeUInt32LE(section.length, offset);
    bytes.set(section, offset);
    offset += section.length;
  }
  return bytes;
}

/** Never throws. The values are views of `data`. */
export function unpack(data: Uint8Array): Message | Unreadable {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  if (bytes.length === 0) return malformed('it is empty');
  if (bytes[0] !== VERSION) {
    const reason = `is of version ${bytes[0]}, and its receiver reads only version ${VERSION}. Upgrade Escapement there`;
    return { type: 'foreign', reason };
  }
  const sections: Buffer[] = [];
  for (let offset = 1; offset < bytes.length;) {
    const start = offset + SECTION_BYTES;
    offset = start > bytes.length ? Infinity : start + bytes.readUInt32LE(offset);
    if (offset > bytes.length) return malformed('it is cut short');
    if (sections.push(bytes.subarray(start, offset)) > MAX_SECTIONS)
      return malformed('it has too many sections');
  }
  const [first, ...values] = sections;
  let header;
  try {
    header = JSON.parse(first.toString());
  } catch {
    return malformed('its header is not JSON');
  }
  if (!isString(header?.type) || !Object.hasOwn(SCHEMAS, header.type))
    return malformed('its type is unknown');
  const [fields, count = values.length] = SCHEMAS[header.type as Header['type']];
  const invalidField = Object.keys(fields).find((name) => !fields[name](header[name]));
  if (invalidField !== undefined) return malformed(`its ${invalidField} is wrong`);
  return count === values.length ? { ...header, values } : malformed('it has the wrong number of values');
}

export function malformed(detail: string): Unreadable {
  return { type: 'malformed', reason: `is malformed: ${detail}` };
}

/**
 * Why a receiver rejects `message`, which is unreadable or of a type that it does not expect. Completes "The message
 * …".
 */
export function rejectionReasonOf(message: Message | Unreadable): string {
  const isUnreadable = message.type === 'malformed' || message.type === 'foreign';
  return isUnreadable ? message.reason : malformed(`a '${message.type}' does not belong there`).reason;
}
