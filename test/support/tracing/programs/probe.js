// Runs in the report's page, after the page's script, and stores its findings in the body's `data-found` attribute.
/* global document, getComputedStyle, PointerEvent */
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((each) => each.textContent);

/** The names of the page's colours that a canvas has. */
function colorsOf(canvas) {
  const context = canvas.getContext('2d');
  const pixels = new Set(
    new Uint32Array(context.getImageData(0, 0, canvas.width, canvas.height).data.buffer),
  );
  const sample = document.createElement('canvas').getContext('2d', { willReadFrequently: true });
  return [
    'running',
    'blocked',
    'awaiting',
    'job',
    'call',
    'failed',
    'release',
    'miss',
    'depth',
    'full',
  ].filter((name) => {
    sample.fillStyle = getComputedStyle(canvas).getPropertyValue(`--${name}`);
    sample.fillRect(0, 0, 1, 1);
    return pixels.has(new Uint32Array(sample.getImageData(0, 0, 1, 1).data.buffer)[0]);
  });
}

function tipsOf(canvas) {
  const { left, width, top } = canvas.getBoundingClientRect();
  const tips = new Set();
  for (let x = 0; x < width; x += 3) {
    canvas.dispatchEvent(new PointerEvent('pointermove', { clientX: left + x, clientY: top }));
    for (const text of texts('.tip div')) tips.add(text);
  }
  return [...tips];
}

const rows = all('.row.thread, .row.buffer').map((row) => {
  const canvas = row.querySelector('canvas');
  return { name: row.querySelector('.name').textContent, colors: colorsOf(canvas), tips: tipsOf(canvas) };
});
const ranges = [0, 2].map((button) => (all('button')[button].click(), texts('.axis .note')[0]));
const found = {
  rows,
  ranges,
  title: document.title,
  histograms: texts('figcaption'),
  bars: all('.bar').filter((bar) => bar.offsetHeight > 0).length,
  dump: texts('pre')[0],
  injected: all('img, svg, b').length,
  requests: performance.getEntriesByType('resource').length,
};
document.body.dataset.found = encodeURIComponent(JSON.stringify(found));
