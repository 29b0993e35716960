import { duration } from '../dump/units.ts';
import type { Histogram } from './data.ts';
import { count, element, withTooltip } from './dom.ts';

/** A bar's height follows the square root of its count, so that a rare slow case shows beside the common ones. */
export function histogramCard({ title, count: all, p50, p99, max, buckets }: Histogram): HTMLElement {
  const tallest = Math.max(...buckets.map((bucket) => bucket[2]));
  const bars = buckets.map(([from, to, each]) => {
    const bar = element('div', from > p99 ? 'bar tail' : 'bar');
    bar.style.height = each === 0 ? '0' : `max(2px, ${100 * Math.sqrt(each / tallest)}%)`;
    return Object.assign(element('div', 'bucket', bar), {
      title: `${duration(from)} to ${duration(to)}: ${count(each)}`,
    });
  });
  const [least, greatest] = [buckets[0][0], buckets.at(-1)![1]];
  const edges = [least, Math.sqrt(least * greatest), greatest].map((edge) =>
    element('span', '', duration(edge)),
  );
  return element(
    'figure',
    'histogram',
    withTooltip(element('figcaption', 'name', title)),
    element(
      'div',
      'note',
      `n ${count(all)} · p50 ${duration(p50)} · p99 ${duration(p99)} · max ${duration(max)}`,
    ),
    element('div', 'bars', ...bars),
    element('div', 'edges note', ...edges),
  );
}
