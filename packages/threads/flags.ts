/** Node's flags, for a worker that cannot simply inherit them. */

const PRELOAD = /(^|\s)"?(-r|--require|--loader|--experimental[-_]loader)("|=|\s|$)/;

export function hasPreloads(): boolean {
  return PRELOAD.test([...process.execArgv, process.env.NODE_OPTIONS].join(' '));
}

/** Calls `create` with NODE_OPTIONS emptied. A worker that is given `execArgv` also reads NODE_OPTIONS as it is created. */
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

/**
 * Calls `create` with the flags that a worker accepts. Node rejects process-wide flags, which apply to a worker anyway.
 * Only Node's error says which flags those are, so this retries without the flags that the error names.
 */
export function withFlags<T>(flags: readonly string[], create: (flags: string[]) => T): T {
  try {
    return create([...flags]);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
    const refused = message.slice(message.indexOf(': ') + 2).split(', ');
    let kept = true; // A flag's value is kept or dropped along with the flag.
    const rest = flags.filter((flag) => (flag.startsWith('-') ? (kept = !refused.includes(flag)) : kept));
    if (rest.length === flags.length) throw error;
    return withFlags(rest, create);
  }
}
