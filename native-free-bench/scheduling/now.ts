/** Nanoseconds on a clock that all threads share. As the default export, it is also piscina's task. */
export function nowNs(): number {
  return Number(process.hrtime.bigint());
}

export default nowNs;
