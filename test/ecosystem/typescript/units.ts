export interface Point {
  x: number;
}

export const SCALE: number = 10;
