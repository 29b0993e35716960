import { Piscina } from 'piscina';
import { addHalfToEnds } from './work.ts';

export const moveBack = (numbers: Float64Array): unknown => Piscina.move(addHalfToEnds(numbers));
