/**
 * Matches definitions across threads that may transpile a module differently. The code and the positions of a
 * definition can then differ between the threads, so the match uses the source file instead.
 */
import { statSync } from 'node:fs';
import { type Callers, sourcePositionsIn } from './call-site.ts';
import { type Tool, toolOf } from './typescript.ts';

export interface Origin {
  /** The size and the modification time of the source file. */
  readonly version: string;
  readonly tool: Tool;
  /** `line:column` of each call in the source file, innermost first. Empty if the tool hides them. */
  readonly positions: readonly string[];
  /** How many definitions of the same kind came before this one in the module. */
  readonly ordinal: number;
  /** How many definitions of this kind the module has. All of their origins share this object. */
  readonly tally: { count: number };
}

/** `first` is the origin of the module's first definition of this kind, or undefined if this is the first. */
export function originOf(url: string, callers: Callers, first: Origin | undefined): Origin {
  const file = statSync(new URL(url), { throwIfNoEntry: false });
  const tally = first?.tally ?? { count: 0 };
  return {
    version: `${file?.size} ${file?.mtimeMs}`,
    tool: toolOf(callers),
    positions: sourcePositionsIn(url),
    ordinal: tally.count++,
    tally,
  };
}

export function isSameOrigin(a: Origin, b: Origin): boolean {
  if (a.version !== b.version) return false;
  if (a.positions.length === 0 || b.positions.length === 0) return a.tally.count === b.tally.count;
  if (a.tool === b.tool) return a.positions.join() === b.positions.join();
  // Tools disagree on columns, and tsx wraps CommonJS in one more call.
  const [fewer, more] = [a.positions, b.positions].sort((x, y) => x.length - y.length);
  return (
    more.length - fewer.length <= 1 && fewer.every((position, i) => parseInt(position) === parseInt(more[i]))
  );
}
