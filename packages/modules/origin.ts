/** Recognising a definition in a module that two threads may transpile differently, so that neither code nor positions agree. */
import { statSync } from 'node:fs';
import { type Callers, sourcePlacesIn } from './call-site.ts';
import { type Tool, toolOf } from './typescript.ts';

export interface Origin {
  /** The size and time of the source file. */
  readonly version: string;
  readonly tool: Tool;
  /** `line:column` of each call in the source file, innermost first. Empty if the tool hides them. */
  readonly places: readonly string[];
  /** How many definitions of its kind came before it in the module. */
  readonly ordinal: number;
  /** How many there are. Their origins share it. */
  readonly tally: { count: number };
}

/** `first` is that of the module's first definition of this kind, if there has been one. */
export function originOf(url: string, callers: Callers, first: Origin | undefined): Origin {
  const file = statSync(new URL(url), { throwIfNoEntry: false });
  const tally = first?.tally ?? { count: 0 };
  return {
    version: `${file?.size} ${file?.mtimeMs}`,
    tool: toolOf(callers),
    places: sourcePlacesIn(url),
    ordinal: tally.count++,
    tally,
  };
}

export function isSameOrigin(a: Origin, b: Origin): boolean {
  if (a.version !== b.version) return false;
  if (a.places.length === 0 || b.places.length === 0) return a.tally.count === b.tally.count;
  if (a.tool === b.tool) return a.places.join() === b.places.join();
  // Tools disagree on columns, and tsx wraps CommonJS in one more call.
  const [fewer, more] = [a.places, b.places].sort((x, y) => x.length - y.length);
  return more.length - fewer.length <= 1 && fewer.every((place, i) => parseInt(place) === parseInt(more[i]));
}
