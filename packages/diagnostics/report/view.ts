/** The visible part of the timeline, and painting in it. */

/** The visible range of time, and its width in pixels. */
export interface View {
  start: number;
  end: number;
  width: number;
}

const MIN_CAPTION_PIXELS = 24;
const CAPTION_PADDING = 5;

export function xOf({ start, end, width }: View, time: number): number {
  return ((time - start) / (end - start)) * width;
}

/** Adds to each pixel's entry in `shares` the fraction of that pixel that the span covers. */
export function addCoverage(shares: Float32Array, view: View, start: number, end: number): void {
  const [left, right] = [Math.max(xOf(view, start), 0), Math.min(xOf(view, end), view.width)];
  for (let x = Math.floor(left); x < right; x++) shares[x] += Math.min(right, x + 1) - Math.max(left, x);
}

/** Writes `text` in the visible part of a span, if it fits. Returns whether it did. */
export function paintCaption(
  context: CanvasRenderingContext2D,
  view: View,
  text: string,
  start: number,
  end: number,
  baseline: number,
): boolean {
  const [left, right] = [Math.max(xOf(view, start), 0), Math.min(xOf(view, end), view.width)];
  const fits =
    right - left >= MIN_CAPTION_PIXELS &&
    context.measureText(text).width < right - left - 2 * CAPTION_PADDING;
  if (fits) context.fillText(text, left + CAPTION_PADDING, baseline);
  return fits;
}
