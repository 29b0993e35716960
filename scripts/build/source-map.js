// The source map that is shipped beside a file.
import { decode, encode } from '@jridgewell/sourcemap-codec';
import { isDebug } from './options.js';

/** @typedef {import('@jridgewell/sourcemap-codec').SourceMapSegment} Segment */

/** The code at the positions that V8 reports for the frames of a stack trace. */
const CALL = /new\b|throw\b|await\b|#?[\w$]+\(/y;

/**
 * Keeps the segments that begin a source line or a call, without their names. Under --enable-source-maps, each thread that
 * formats a stack trace parses the whole map and keeps it on its heap, so a smaller map saves time and memory.
 * @param {Segment[]} segments
 * @param {string} line The generated line that they describe.
 * @returns {Segment[]}
 */
function essentialSegments(segments, line) {
  return segments
    .filter(([column, source, sourceLine], i) => {
      CALL.lastIndex = column;
      return i === 0 || source !== segments[i - 1][1] || sourceLine !== segments[i - 1][2] || CALL.test(line);
    })
    .map((segment) => /** @type {Segment} */ (segment.slice(0, 4)));
}

/** @param {import('./bundle.js').MappedCode} mapped */
export function sourceMapOf({ code, map }) {
  const lines = code.split('\n');
  const segments = decode(String(map.mappings)).map((each, i) =>
    isDebug ? each : essentialSegments(each, lines[i]),
  );
  // Node maps a position to the nearest mapping before it, even on an earlier line. So end with a segment that has no
  // source.
  segments.push([[0]], []);
  return JSON.stringify({
    version: 3,
    sources: map.sources,
    names: isDebug ? map.names : [],
    mappings: encode(segments),
  });
}
