// The server's task, which runs on the pool's workers.
import { RealtimeThread, task } from 'escapement';

/** A square of the complex plane, centred on (x, y). More iterations give a sharper edge, and take longer. */
export interface View {
  x: number;
  y: number;
  width: number;
  iterations: number;
}

const PIXELS = 240;
const STEPS_BETWEEN_CHECKPOINTS = 4096;

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Black if the point is in the Mandelbrot set. Otherwise the hue shows how soon its orbit escapes. */
function colourAt(x: number, y: number, iterations: number): string {
  for (let step = 1, re = 0, im = 0; step <= iterations; step++) {
    const nextRe = re * re - im * im + x;
    im = 2 * re * im + y;
    re = nextRe;
    if (re * re + im * im > 4) return `hsl(${(220 + 8 * step) % 360} 70% 50%)`;
    // The checkpoint throws if the call has been cancelled, which frees the worker without replacing it.
    if (step % STEPS_BETWEEN_CHECKPOINTS === 0) RealtimeThread.checkpoint();
  }
  return 'black';
}

/** Returns a page with an SVG picture of the Mandelbrot set. */
export const render = task(import.meta.url, (title: string, { x, y, width, iterations }: View): string => {
  const offsets = Array.from({ length: PIXELS }, (_, pixel) => (pixel / PIXELS - 0.5) * width);
  const shapes = offsets.flatMap((down, row) => {
    RealtimeThread.checkpoint();
    const colours = offsets.map((right) => colourAt(x + right, y - down, iterations));
    // Each change of colour paints the rest of the row.
    return colours.flatMap((colour, column) =>
      colour === colours[column - 1]
        ? []
        : `<path d="M${column} ${row}H${PIXELS}v1H${column}" fill="${colour}"/>`,
    );
  });
  return `<!doctype html>
<title>${escapeHtml(title)}</title>
<h1>${escapeHtml(title)}</h1>
<svg width="720" viewBox="0 0 ${PIXELS} ${PIXELS}" shape-rendering="crispEdges">${shapes.join('')}</svg>
`;
});
