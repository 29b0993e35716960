export default function addHalf(n: number): number {
  return n + 0.5;
}
