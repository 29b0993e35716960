export interface Command {
  readonly usage: string;
  readonly summary: string;
  /** A line for each, for `--help`. */
  readonly options: string;
  /** It sets `process.exitCode` if it fails. */
  run(args: string[]): Promise<void>;
}

/** Its message is printed with the usage, and the exit code is 2. */
export class UsageError extends Error {}
