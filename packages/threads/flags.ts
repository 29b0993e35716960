/** Node's flags, for a worker that cannot simply inherit them. */

const PRELOAD = /(^|\s)"?(-r|--require|--loader|--experimental[-_]loader)("|=|\s|$)/;

export function hasPreloads(): boolean {
  return PRELOAD.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));
}

/** A worker that is given flags also reads NODE_OPTIONS, at the moment when it is created. */
export function withoutPreloads<T>(create: () => T): T {
  const { NODE_OPTIONS } = process.env;
  if (!NODE_OPTIONS) return create();
  process.env.NODE_OPTIONS = '';
  try {
    return create();
  } finally {
    process.env.NODE_OPTIONS = NODE_OPTIONS;
  }
}

/** Node refuses the flags that are the whole process's, which hold in a worker anyway. Only its error says which they are. */
export function withFlags<T>(flags: readonly string[], create: (flags: string[]) => T): T {
  try {
    return create([...flags]);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
    const refused = message.slice(message.indexOf(': ') + 2).split(', ');
    let kept = true; // A flag's value goes with it.
    const rest = flags.filter((flag) => (flag.startsWith('-') ? (kept = !refused.includes(flag)) : kept));
    if (rest.length === flags.length) throw error;
    return withFlags(rest, create);
  }
}
