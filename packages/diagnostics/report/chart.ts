/** Rows on one time axis, which can be zoomed and panned. Only the rows in or near the viewport are painted. */
import { duration } from '../dump/units.ts';
import { element, withTooltip } from './dom.ts';
import type { Row } from './rows.ts';
import { type View, xOf } from './view.ts';

const MIN_VIEW_US = 20;
const TICK_PIXELS = 110;
const HOVER_TOLERANCE_PIXELS = 4;
const AXIS_HEIGHT = 22;

function ticksOf(view: View): { time: number; text: string }[] {
  const rough = ((view.end - view.start) * TICK_PIXELS) / view.width;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough)!;
  const [size, unit] = view.end >= 2e6 ? [1e6, 's'] : [1e3, 'ms'];
  const digits = Math.max(Math.ceil(-Math.log10(step / size) - 1e-9), 0);
  const ticks = [];
  for (let time = Math.ceil(view.start / step) * step; time < view.end; time += step) {
    ticks.push({ time, text: `${(time / size).toFixed(digits)} ${unit}` });
  }
  return ticks;
}

export class Chart {
  readonly element = element('div', 'chart');
  readonly #fullRange: { readonly start: number; readonly end: number };
  readonly #view: View;
  readonly #axis = element('canvas', '');
  readonly #range = element('span', 'note');
  readonly #tooltip = element('div', 'tip');
  readonly #rows = new Map<HTMLCanvasElement, Row>();
  readonly #painted = new Set<HTMLCanvasElement>();
  #frame = 0;

  constructor(start: number, end: number) {
    this.#fullRange = { start, end };
    this.#view = { start, end, width: 1 };
    const button = (text: string, label: string, factor: number): HTMLElement => {
      const made = element('button', '', text);
      made.ariaLabel = made.title = label;
      made.onclick = () => this.#zoom(factor, (this.#view.start + this.#view.end) / 2);
      return made;
    };
    const buttons = [
      button('+', 'Zoom in', 0.5),
      button('−', 'Zoom out', 2),
      button('All', 'Show all', Infinity),
    ];
    this.#tooltip.hidden = true;
    this.#axis.style.height = `${AXIS_HEIGHT}px`;
    this.element.append(
      element('div', 'row axis', element('div', 'label', ...buttons, this.#range), this.#axis),
      this.#tooltip,
    );
    addEventListener('scroll', () => this.#paintVisible());
    addEventListener('resize', () => this.paint());
    matchMedia('(prefers-color-scheme: dark)').onchange = () => this.paint();
  }

  addGroup(title: string, className: string, rows: readonly Row[]): void {
    if (rows.length > 0) this.element.append(element('h3', '', title));
    for (const row of rows) {
      const canvas = element('canvas', '');
      Object.assign(canvas, { width: 0, role: 'img', ariaLabel: `${row.name}: ${row.note}` });
      canvas.style.height = `${row.height}px`;
      this.#rows.set(canvas, row);
      this.#listen(canvas, row);
      const label = element(
        'div',
        'label',
        withTooltip(element('div', 'name', row.name)),
        element('div', 'note', row.note),
      );
      this.element.append(element('div', `row ${className}`, label, canvas));
    }
  }

  #listen(canvas: HTMLCanvasElement, row: Row): void {
    const view = this.#view;
    const perPixel = (): number => (view.end - view.start) / view.width;
    const timeAt = ({ clientX }: MouseEvent): number =>
      view.start + (clientX - canvas.getBoundingClientRect().left) * perPixel();
    let dragTime: number | null = null;
    canvas.onpointerdown = (event) => {
      dragTime = timeAt(event);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onlostpointercapture = () => (dragTime = null);
    canvas.onpointerleave = () => (this.#tooltip.hidden = true);
    canvas.onpointermove = (event) => {
      if (dragTime !== null) this.#show(view.start + dragTime - timeAt(event), view.end - view.start);
      this.#showTooltip(
        event,
        row.name,
        dragTime === null ? row.describe(timeAt(event), HOVER_TOLERANCE_PIXELS * perPixel()) : [],
      );
    };
    canvas.ondblclick = (event) => this.#zoom(0.25, timeAt(event));
    canvas.onwheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.#zoom(2 ** Math.max(Math.min(event.deltaY / 100, 1), -1), timeAt(event));
    };
  }

  #showTooltip({ clientX, clientY }: MouseEvent, name: string, lines: readonly string[]): void {
    const tooltip = this.#tooltip;
    tooltip.hidden = lines.length === 0;
    tooltip.replaceChildren(element('strong', '', name), ...lines.map((line) => element('div', '', line)));
    tooltip.style.left = `${Math.max(Math.min(clientX + 12, innerWidth - tooltip.offsetWidth - 24), 0)}px`;
    tooltip.style.top = `${Math.min(clientY + 16, innerHeight - tooltip.offsetHeight - 4)}px`;
  }

  #zoom(factor: number, about: number): void {
    const { start, end } = this.#view;
    const length = Math.min(
      Math.max((end - start) * factor, MIN_VIEW_US),
      this.#fullRange.end - this.#fullRange.start,
    );
    this.#show(about - ((about - start) * length) / (end - start), length);
  }

  #show(from: number, length: number): void {
    this.#view.start = Math.max(Math.min(from, this.#fullRange.end - length), this.#fullRange.start);
    this.#view.end = this.#view.start + length;
    this.#range.textContent = duration(length);
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.paint());
  }

  /** Call this only after `element` has been added to the document. */
  paint(): void {
    const view = this.#view;
    view.width = Math.max(this.#axis.clientWidth, 1);
    this.#range.textContent = duration(view.end - view.start);
    const context = this.#prepare(this.#axis, AXIS_HEIGHT);
    context.fillStyle = this.#color('faint');
    for (const { time, text } of ticksOf(view)) context.fillText(text, xOf(view, time) + 4, AXIS_HEIGHT - 7);
    for (const canvas of this.#painted) canvas.width = 0;
    this.#painted.clear();
    this.#paintVisible();
  }

  #paintVisible(): void {
    // Read every row's position before changing any canvas, because a change forces a new layout.
    const changed = [...this.#rows].filter(([canvas]) => {
      const { top, bottom } = canvas.getBoundingClientRect();
      return (bottom > -innerHeight && top < 2 * innerHeight) !== this.#painted.has(canvas);
    });
    for (const [canvas, row] of changed) {
      if (this.#painted.delete(canvas)) canvas.width = 0;
      else {
        this.#painted.add(canvas);
        row.paint(this.#prepare(canvas, row.height), this.#view, this.#color);
      }
    }
  }

  readonly #color = (name: string): string => getComputedStyle(this.element).getPropertyValue(`--${name}`);

  /**
   * Clears the canvas and draws the grid. A whole number of device pixels per CSS pixel leaves no seams between
   * columns.
   */
  #prepare(canvas: HTMLCanvasElement, height: number): CanvasRenderingContext2D {
    const pixelRatio = Math.ceil(devicePixelRatio);
    [canvas.width, canvas.height] = [this.#view.width * pixelRatio, height * pixelRatio];
    const context = canvas.getContext('2d')!;
    context.scale(pixelRatio, pixelRatio);
    context.font = '11px system-ui, sans-serif';
    context.fillStyle = this.#color('line');
    for (const { time } of ticksOf(this.#view))
      context.fillRect(Math.round(xOf(this.#view, time)), 0, 1, height);
    return context;
  }
}
