export interface Command {
  readonly usage: string;
  readonly summary: string;
  /** One line for each option, for `--help`. */
  readonly options: string;
  /** Sets `process.exitCode` if the command fails. */
  run(args: string[]): Promise<void>;
}

/** A mistake in the command line. The message is printed with the usage, and the exit code is 2. */
export class UsageError extends Error {}
