import { codecs, shareable, task } from 'escapement';

export class Refusal extends Error {}
shareable(import.meta.url, Refusal);

export const halves = codecs.define(import.meta.url, {
  encode: (n) => Uint8Array.of(n * 2),
  decode: ([byte]) => byte / 2,
});

export const square = task(import.meta.url, (n) => n * n);
export const answer = task(import.meta.url, (out) => out.post(1.5));
export const refuse = task(import.meta.url, () => {
  throw new Refusal('no');
});
