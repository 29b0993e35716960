import './error-kind.ts';
import './time-kinds.ts';

export { ancestryOf, type Class, defineKind, shareable } from './classes.ts';
export { Codec, type CodecSpec, encode } from './codec.ts';
export { codecFor, codecs } from './codecs.ts';
export { copyBytes, memcpy } from './copy.ts';
export type { CodecDefinition } from './custom.ts';
export { defaultCodec, encodeIfData } from './default-codec.ts';
export { Format, Frame, LABEL_WORDS, SMALL_BYTES, takeFrame } from './frame.ts';
export { FrameList } from './frame-list.ts';
export { move } from './move.ts';
export { decodeError, encodeError, Outcome } from './outcome.ts';
export { fromPortable } from './portable-reader.ts';
export { toPortable } from './portable-writer.ts';
export { LITTLE_ENDIAN } from './scalars.ts';
export {
  attach,
  attachAsync,
  Copier,
  discard,
  kindsIn,
  share,
  shareMoving,
  shareOnce,
  type Token,
  unmarkMoved,
} from './share.ts';
export { StructCodec, type StructOf } from './struct.ts';
export type { Cells, FieldType } from './struct-code.ts';
export { entriesOf, isInt32, membersOf, typedArrayName } from './structured-clone.ts';
