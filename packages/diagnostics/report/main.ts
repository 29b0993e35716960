/** The script of a report. It runs in a browser, and builds the page from the timeline JSON that the page embeds. */
import { duration } from '../dump/units.ts';
import { Chart } from './chart.ts';
import { State, type Timeline } from './data.ts';
import { count, element } from './dom.ts';
import { histogramCard } from './histogram.ts';
import { bufferRow, threadRow } from './rows.ts';

const timeline = JSON.parse(document.getElementById('timeline')!.textContent!) as Timeline;
const { command, outcome, start, end, texts, threads, buffers, histograms, totals, dropped, dump } = timeline;

const hasCalls = threads.some(({ calls }) => calls.length > 0) || totals.calls > 0;

function header(): HTMLElement {
  const fact = (value: string, what: string, className = ''): HTMLElement =>
    element('span', className, element('strong', '', value), ` ${what}`);
  const facts = [
    fact(duration(end), `· ${outcome}`),
    fact(count(threads.length), threads.length === 1 ? 'thread' : 'threads'),
    ...(hasCalls
      ? [
          fact(count(totals.calls), 'calls'),
          fact(count(totals.failedCalls), 'failed', totals.failedCalls > 0 ? 'bad' : ''),
        ]
      : []),
    fact(count(totals.jobs), 'jobs'),
    fact(count(totals.misses), 'missed deadlines', totals.misses > 0 ? 'bad' : ''),
    ...(totals.overruns > 0 ? [fact(count(totals.overruns), 'overruns', 'bad')] : []),
    ...(dropped.length === 0 ? [element('span', '', 'nothing dropped')] : []),
  ];
  const notices = dropped.map((sentence) => element('p', 'dropped', sentence));
  return element('header', '', element('h1', '', command), element('div', 'facts', ...facts), ...notices);
}

function legend(): HTMLElement {
  const hasGaps = threads.some(({ stretches }) => stretches.some((each) => each[3] === State.UNKNOWN));
  const keys = [
    ...['running', 'blocked', 'awaiting', 'idle', ...(hasGaps ? ['unknown'] : [])],
    ...['job', 'release', 'miss', ...(totals.overruns > 0 ? ['overrun'] : [])],
    ...(hasCalls ? ['call', 'failed'] : []),
    ...(buffers.length > 0 ? ['depth', 'full'] : []),
  ].map((name) => {
    const swatch = element('i', name);
    swatch.style.background = `var(--${name})`;
    return element('span', '', swatch, name);
  });
  return element(
    'div',
    'legend note',
    ...keys,
    element('span', 'hint', 'Double-click or Ctrl-wheel to zoom, drag to move'),
  );
}

function section(title: string, ...content: Node[]): HTMLElement {
  return element('section', '', element('h2', '', title), ...content);
}

const chart = new Chart(start, end);
chart.addGroup(
  'Threads',
  'thread',
  threads.map((track) => threadRow(track, texts)),
);
chart.addGroup(hasCalls ? 'Buffer and queue depth' : 'Buffer depth', 'buffer', buffers.map(bufferRow));

document.title = `${command} · Escapement trace`;
document.body.append(
  header(),
  section('Timeline', legend(), chart.element),
  section(
    'Latency',
    histograms.length === 0
      ? element('p', 'note', 'No job or call ended, and no wait for a buffer, a Sync or a pipeline did.')
      : element('div', 'histograms', ...histograms.map(histogramCard)),
  ),
  section('Threads at the end', element('pre', '', dump)),
);
chart.paint();
