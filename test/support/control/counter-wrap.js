import { buffer as layer } from '../../../dist/internals.js';

const { CellWord, channelOf, offset, RingWord } = layer;

/** Puts an unused buffer in the state that it would have `before` items before its counters wrap. */
export function nearWrap(buffer, before) {
  const { layout, memory } = channelOf(buffer).ring;
  const { words } = memory;
  const position = offset(0, -before);
  const mask = layout.slots - 1;
  words[RingWord.HEAD] = position;
  let lastCell = 0;
  if (memory.options.topology === 'spsc') {
    words[RingWord.TAIL] = position << 1;
    words[RingWord.SEEN_HEAD] = words[RingWord.SEEN_TAIL] = position;
    lastCell = (position - 1) & mask;
  } else {
    words[RingWord.TAIL] = position;
    for (let ahead = 0; ahead < layout.slots; ahead++) {
      const next = offset(position, ahead);
      words[layout.entriesAt + (next & mask)] = next & ~mask;
    }
  }
  // The running total of bytes is about to overflow too.
  if (layout.variable)
    words[layout.cellsAt + lastCell * layout.cellWords + CellWord.START] = words[RingWord.SEEN_START] =
      2 ** 31 - 100;
  return buffer;
}
