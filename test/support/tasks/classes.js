import { codecs, RTEvent, RTEventBuffer, shareable } from 'escapement';

export class Point {
  constructor(x, y) {
    Object.assign(this, { x, y });
  }
  length() {
    return Math.hypot(this.x, this.y);
  }
}
shareable(import.meta.url, Point);

export class Reading extends RTEvent {
  constructor(value, unit) {
    super(value, { source: 'probe' });
    this.unit = unit;
  }
}
shareable(import.meta.url, Reading);

export class ParseError extends SyntaxError {
  name = 'ParseError';
  constructor(line) {
    super(`Bad line ${line}`, { cause: new RangeError('deeper') });
    Object.assign(this, { code: 'E_PARSE', line });
  }
}
shareable(import.meta.url, ParseError);

export class ScalingBuffer extends RTEventBuffer {
  constructor(factor) {
    super(4);
    this.factor = factor;
  }
  doPost(item) {
    super.doPost(item * this.factor);
  }
}
shareable(import.meta.url, ScalingBuffer);

export const pointCodec = codecs.define(import.meta.url, {
  encode: ({ x, y }) => Uint8Array.of(x, y),
  decode([x, y]) {
    if (x === 255) throw new Error('Undecodable');
    return new Point(x, y);
  },
});
