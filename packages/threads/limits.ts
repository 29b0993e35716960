/** How many threads there can be, and how large a heap each can have. */
import { checkInteger } from '../base/index.ts';
import { control, ControlWord, load } from '../memory/index.ts';
import { availableCores } from '../os/index.ts';

/** The most started threads that can run at once. The rest of the thread table is for plain threads and supervisors. */
export const MAX_STARTED = 1000;

/** How long idle workers' clean-ups and writes may hold up a program that has run out of work. */
export const EXIT_TIMEOUT_MS = 5000;

const MIB = 2 ** 20;

let warned = false;

/** Checks `maxHeapBytes`, and returns it in MiB. */
export function checkHeapLimit(bytes: unknown): number {
  const mib = Math.ceil(checkInteger(bytes, 'maxHeapBytes', 16 * MIB, 2 ** 40) / MIB);
  const flags = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].join(' ');
  if (!warned && /--max[-_]old[-_]space[-_]size/.test(flags)) {
    warned = true;
    process.emitWarning(
      'maxHeapBytes has no effect, because --max-old-space-size overrides it in every thread.',
      {
        code: 'ESCAPEMENT_HEAP_LIMIT',
      },
    );
  }
  return mib;
}

export function usableCores(): number {
  return load(control, ControlWord.CORES) || availableCores();
}

export function maxHeapMib(): number | undefined {
  return load(control, ControlWord.MAX_HEAP_MIB) || undefined;
}
