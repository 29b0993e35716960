import { move } from 'escapement';
import { addHalfToEnds } from './work.ts';

export const moveBack = (numbers: Float64Array): unknown => move(addHalfToEnds(numbers));
