import { Tinypool } from 'tinypool';
import { addHalfToEnds } from './work.ts';

export const moveBack = (numbers: Float64Array): unknown => Tinypool.move(addHalfToEnds(numbers));
