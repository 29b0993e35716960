// How a figure is written, on the terminal and on the page.
import type { Speed, Unit } from '../measure.ts';
import { BLOCK_BYTES } from '../rates/items.ts';

const digits = (value: number): string => (value < 100 ? value.toPrecision(3) : value.toFixed(0));

export function duration(ns: number): string {
  if (ns < 1e3) return `${digits(ns)} ns`;
  return ns < 1e6 ? `${digits(ns / 1e3)} µs` : `${digits(ns / 1e6)} ms`;
}

export function rate({ perSecond }: Speed, unit: Unit): string {
  if (unit === 'time') return duration(1e9 / perSecond);
  if (unit === 'blocks') return `${digits((perSecond * BLOCK_BYTES) / 1e9)} GB/s`;
  if (perSecond < 1e3) return `${digits(perSecond)}/s`;
  return perSecond < 1e6 ? `${digits(perSecond / 1e3)} k/s` : `${digits(perSecond / 1e6)} M/s`;
}

export const rateAndCpu = (speed: Speed, unit: Unit): string =>
  `${rate(speed, unit)} (${duration(speed.cpuNsPerItem)})`;

export const times = (ratio: number): string => `${ratio.toFixed(ratio < 3 ? 2 : ratio < 100 ? 1 : 0)}×`;

export const spread = (ratios: number[]): string =>
  `${times(Math.min(...ratios))}–${times(Math.max(...ratios))}`;
