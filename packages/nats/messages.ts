/**
 * What clients and servers send each other. docs/nats.md specifies it, and later releases must go on reading it.
 *
 *   message  | version: 1 byte | section | section | …
 *   section  | size: 4 bytes, little-endian | bytes |
 *
 * The first section is a header in JSON, and each of the others is a portable value.
 */
import type { StageKind } from '../pipeline/index.ts';
import { isAckSubject } from './subjects.ts';

export const VERSION = 1;

/** Why a server gives an item back: it has not run it, or the thread that did has timed out or died. */
export type Why = 'unused' | 'timeout' | 'death';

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
  | { type: 'return'; holder: string; why: Why; detail: string }
  | { type: 'refused'; reason: string }
  // A client's answer to 'claim', 'check', 'part' and 'more'.
  | { type: 'go' }
  | { type: 'alone' }
  | { type: 'stop' };

export type Message = Header & { readonly values: Uint8Array[] };

/** Bytes that are no message. `reason` completes "The message …". */
export type Unreadable = { type: 'malformed'; reason: string } | { type: 'foreign'; reason: string };

/** Enough for all of a message but one value. */
export const ENVELOPE_BYTES = 512;
export const SECTION_BYTES = 4;
/** Far more than a batch of a flatMap. */
const MAX_SECTIONS = 4096;

type Test = (value: unknown) => boolean;
const isText: Test = (value) => typeof value === 'string';
const isAmount: Test = (value) => Number.isFinite(value) && (value as number) >= 0;
const isCount: Test = (value) => Number.isSafeInteger(value) && isAmount(value);
const oneOf =
  (...choices: unknown[]): Test =>
  (value) =>
    choices.includes(value);

/** A header's fields, and the number of values that follow it, if that is fixed. Other fields are ignored. */
const SHAPES: Record<Header['type'], [fields: Record<string, Test>, values?: number]> = {
  item: [{ kind: oneOf('map', 'filter', 'flatMap'), timeout: (ms) => ms === null || isAmount(ms) }, 2],
  roll: [{}],
  end: [{ run: isText }],
  here: [{ server: isText, workers: isCount, code: isText, ackWait: isAmount }],
  claim: [{ holder: isText, alone: oneOf(true, false) }],
  check: [{}],
  part: [{ from: isCount }],
  more: [{}],
  done: [{ from: isCount, ms: isAmount, ack: isAckSubject }],
  failed: [{ ack: isAckSubject }, 1],
  return: [{ holder: isText, why: oneOf('unused', 'timeout', 'death'), detail: isText }],
  refused: [{ reason: isText }],
  go: [{}],
  alone: [{}],
  stop: [{}],
};

export function pack(header: Header, values: readonly Uint8Array[] = []): Uint8Array {
  const sections = [Buffer.from(JSON.stringify(header)), ...values];
  const bytes = Buffer.allocUnsafe(sections.reduce((size, { length }) => size + SECTION_BYTES + length, 1));
  let at = bytes.writeUInt8(VERSION);
  for (const section of sections) {
    at = bytes.writeUInt32LE(section.length, at);
    bytes.set(section, at);
    at += section.length;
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
  for (let at = 1; at < bytes.length;) {
    const start = at + SECTION_BYTES;
    at = start > bytes.length ? Infinity : start + bytes.readUInt32LE(at);
    if (at > bytes.length) return malformed('it is cut short');
    if (sections.push(bytes.subarray(start, at)) > MAX_SECTIONS) return malformed('it has too many sections');
  }
  const [first, ...values] = sections;
  let header;
  try {
    header = JSON.parse(first.toString());
  } catch {
    return malformed('its header is not JSON');
  }
  if (!isText(header?.type) || !Object.hasOwn(SHAPES, header.type)) return malformed('its type is unknown');
  const [fields, count = values.length] = SHAPES[header.type as Header['type']];
  const wrong = Object.keys(fields).find((name) => !fields[name](header[name]));
  if (wrong !== undefined) return malformed(`its ${wrong} is wrong`);
  return count === values.length ? { ...header, values } : malformed('it has the wrong number of values');
}

export function malformed(detail: string): Unreadable {
  return { type: 'malformed', reason: `is malformed: ${detail}` };
}

/** For a message that has come where it has no meaning. */
export function complaintAbout(message: Message | Unreadable): string {
  const isUnreadable = message.type === 'malformed' || message.type === 'foreign';
  return isUnreadable ? message.reason : malformed(`a '${message.type}' does not belong there`).reason;
}
