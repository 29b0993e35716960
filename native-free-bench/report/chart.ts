// Draws every rate's ratio as a bar from 1× on a logarithmic scale. The chart has no background and uses only middle tones,
// so that it is legible on both light and dark pages.
import { median } from '../measure.ts';
import { times } from './cells.ts';
import { nodeOf, type Results, sameRate } from './results.ts';

const [INK, BARS] = ['#777f89', ['#3584e4', '#c7851a', '#2a9d68']];
const [WIDTH, PEER_X, LEFT, RIGHT, TOP, BAR] = [860, 160, 350, 810, 56, 11];

function text(x: number, y: number, words: string, attributes = ''): string {
  const escaped = words.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x.toFixed(1)}" y="${y}"${attributes && ` ${attributes}`}>${escaped}</text>`;
}

function box(x: number, y: number, width: number, height: number, fill: string, opacity = 1): string {
  return `<rect x="${x.toFixed(1)}" y="${y}" width="${width.toFixed(1)}" height="${height}" fill="${fill}" fill-opacity="${opacity}"/>`;
}

export function chart(runs: Results[]): string {
  const rows = runs[0].rates.map((row) => {
    const figures = runs.map((run) => sameRate(run, row)?.figures);
    return { ...row, ratios: figures.map((each) => each && median(each.ratios)) };
  });
  const powers = rows.flatMap(({ ratios }) => ratios.map((ratio) => Math.log10(ratio ?? 1)));
  const [low, high] = [Math.floor(Math.min(0, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const xOf = (ratio: number): number => LEFT + ((Math.log10(ratio) - low) / (high - low)) * (RIGHT - LEFT);
  const pitch = runs.length * BAR + 4;
  const bottom = TOP + rows.length * pitch;
  const colour = (run: number): string => BARS[run % BARS.length];

  const key = runs.flatMap((run, at) => [
    box(LEFT + 100 * at, 8, BAR, BAR, colour(at)),
    text(LEFT + 100 * at + 16, 18, nodeOf(run)),
  ]);
  const grid = Array.from({ length: high - low + 1 }, (_, at) => Number(`1e${low + at}`)).flatMap((ratio) => [
    box(xOf(ratio), TOP - 6, 1, bottom - TOP + 6, INK, ratio === 1 ? 1 : 0.3),
    text(xOf(ratio), TOP - 12, `${ratio}×`, 'text-anchor="middle"'),
  ]);
  const bars = rows.flatMap(({ name, peer, ratios }, at) => {
    const y = TOP + at * pitch;
    const baseline = y + pitch / 2 + 2;
    const drawn = ratios.flatMap((ratio, run) => {
      if (ratio === undefined) return [];
      const [from, to] = [xOf(Math.min(ratio, 1)), xOf(Math.max(ratio, 1))];
      return [
        box(from, y + run * BAR, to - from, BAR - 1, colour(run)),
        text(to + 6, y + run * BAR + 9, times(ratio), `font-size="11" fill="${colour(run)}"`),
      ];
    });
    return [
      ...(name === rows[at - 1]?.name ? [] : [text(4, baseline, name, 'font-weight="bold"')]),
      text(PEER_X + 16, baseline, peer),
      ...drawn,
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${bottom}" viewBox="0 0 ${WIDTH} ${bottom}" font-family="sans-serif" font-size="12" fill="${INK}">`,
    text(4, 18, "Escapement's speed over each peer's", 'font-size="14" font-weight="bold"'),
    ...key,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
