// A merge sort in shared memory that forks to a given depth.
import { Pool, task, type Task } from 'escapement';

const INSERTION_SORT_LENGTH = 16;

function insertionSort(numbers: Float64Array, from: number, to: number): void {
  for (let i = from + 1; i < to; i++) {
    const value = numbers[i];
    let at = i;
    for (; at > from && numbers[at - 1] > value; at--) numbers[at] = numbers[at - 1];
    numbers[at] = value;
  }
}

function merge(source: Float64Array, target: Float64Array, from: number, middle: number, to: number): void {
  for (let at = from, left = from, right = middle; at < to; at++) {
    const takesLeft = right === to || (left < middle && source[left] <= source[right]);
    target[at] = takesLeft ? source[left++] : source[right++];
  }
}

/** Sorts a range of `target`. `scratch` must start with the same numbers there. The two arrays swap roles at each level. */
function sort(target: Float64Array, scratch: Float64Array, from: number, to: number, depth: number): void {
  if (to - from <= INSERTION_SORT_LENGTH) return insertionSort(target, from, to);
  const middle = (from + to) >>> 1;
  if (depth > 0) {
    const left = Pool.current()!.submit(mergeSort, [scratch, target, from, middle, depth - 1]);
    sort(scratch, target, middle, to, depth - 1);
    left.get();
  } else {
    sort(scratch, target, from, middle, 0);
    sort(scratch, target, middle, to, 0);
  }
  merge(scratch, target, from, middle, to);
}

export const mergeSort: Task<Parameters<typeof sort>, void> = task(import.meta.url, sort);
