/** Formats a duration to three significant digits, in µs, ms or s. */
export function duration(us: number): string {
  const [size, unit] = us < 999.5 ? [1, 'µs'] : us < 999_500 ? [1e3, 'ms'] : [1e6, 's'];
  const value = us / size;
  return `${value >= 100 ? Math.round(value) : Number(value.toPrecision(3))} ${unit}`;
}
