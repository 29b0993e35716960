/**
 * Runs a program in a process of its own, with this one's standard streams, and stands in for it: a signal reaches the
 * program once, and this process ends as the program did.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { performance } from 'node:perf_hooks';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { HEARD_FD } from './heard.ts';

type Signal = NodeJS.Signals;

/** An exit code, or the signal that ended it. */
export type Ending = number | Signal;

const STOPPING: readonly Signal[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];
const RELAYED: readonly Signal[] = [...STOPPING, 'SIGUSR1', 'SIGUSR2'];

/** A program that is still there this long after a stopping signal has a listener for it, and may be too stuck to run that. */
const SURVIVAL_MS = 1000;

/** How long a main thread gets to run its listeners for Ctrl-C, before the program is killed. */
const DEAF_AFTER_MS = 2000;

/** The program may hear a Ctrl-C before this process does. */
const HEAD_START_MS = 1000;

export interface Tracer {
  /** For `--import`. The program also gets a pipe, after its standard streams. */
  readonly preload: URL;
  /** A signal that only this process got is passed on when this resolves. */
  beforeSignal(): Promise<void>;
  onSurvival(signal: Signal): void;
}

/**
 * Ctrl-C goes to the whole process group, and `kill` to one process, and Node does not say which has happened. A bystander
 * in the group does: it has died of the signal only if the program has had it too.
 */
class Bystander {
  readonly #process = spawn('cat', { stdio: ['pipe', 'ignore', 'ignore'] });
  readonly #ending = new Promise<Signal | null>((resolve) => {
    this.#process.on('error', () => resolve(null)).on('exit', (_, signal) => resolve(signal));
  });

  /** Resolves with the signal that it had died of, if any. */
  dismiss(): Promise<Signal | null> {
    this.#process.stdin?.destroy();
    return this.#ending;
  }
}

export class Program {
  readonly child: ChildProcess;
  /** Once its pipe has been read to the end. */
  readonly ended: Promise<Ending>;
  readonly #tracer: Tracer | null;
  /** On Windows, Ctrl-C always reaches the program. */
  #bystander = process.platform === 'win32' ? null : new Bystander();
  #survival: NodeJS.Timeout | undefined;
  #isOver = false;
  #heardAtMs = -Infinity;
  #wasDeaf = false;

  constructor(words: readonly string[], nodeFlags: readonly string[], tracer: Tracer | null) {
    const watch = `--require=${fileURLToPath(new URL('./interrupt-preload.cjs', import.meta.url))}`;
    const flags = [
      watch,
      ...process.execArgv,
      ...nodeFlags,
      ...(tracer === null ? [] : [`--import=${tracer.preload}`]),
    ];
    // The listeners stay until the end, so that a second Ctrl-C does not cut a file short.
    for (const signal of RELAYED)
      if (signal in constants.signals) process.on(signal, () => void this.#relay(signal));
    this.#tracer = tracer;
    this.child = spawn(process.execPath, [...flags, '--', ...words], {
      stdio: ['inherit', 'inherit', 'inherit', tracer === null ? 'ignore' : 'pipe', 'pipe'],
    });
    (this.child.stdio[HEARD_FD] as Readable)
      .on('error', () => {})
      .on('data', () => (this.#heardAtMs = performance.now()));
    this.ended = new Promise<Ending>((resolve, reject) => {
      this.child
        .on('error', reject)
        .on('close', (code, signal) =>
          resolve(this.#wasDeaf && signal === 'SIGKILL' ? 'SIGINT' : (signal ?? code!)),
        );
    }).finally(() => {
      this.#isOver = true;
      clearTimeout(this.#survival);
      void this.#bystander?.dismiss();
    });
  }

  async #relay(signal: Signal): Promise<void> {
    if (this.#isOver) return;
    const [bystander, sinceMs] = [this.#bystander, performance.now() - HEAD_START_MS];
    this.#bystander &&= new Bystander();
    if (bystander !== null && (await bystander.dismiss()) !== signal) {
      await this.#tracer?.beforeSignal();
      this.child.kill(signal);
    }
    if (this.#isOver || !STOPPING.includes(signal)) return;
    // After a turn of the loop, since writing a trace may have kept this process from reading the answer.
    if (signal === 'SIGINT')
      setTimeout(() => setImmediate(() => this.#killIfDeaf(sinceMs)), DEAF_AFTER_MS).unref();
    this.#survival ??= setTimeout(() => {
      this.#survival = undefined;
      this.#tracer?.onSurvival(signal);
    }, SURVIVAL_MS);
  }

  #killIfDeaf(sinceMs: number): void {
    if (this.#heardAtMs >= sinceMs || this.#wasDeaf || !this.child.kill('SIGKILL')) return;
    this.#wasDeaf = true;
    console.error(
      "escapement run: The program's main thread is blocked, so its SIGINT listener cannot run. Stopping it.",
    );
  }
}

export function describeEnding(ending: Ending): string {
  return typeof ending === 'number' ? `exit code ${ending}` : `stopped by ${ending}`;
}

/** A shell stops a script only if its command has died of the signal. One that would dump core is given as a code. */
export function endAs(ending: Ending): void {
  process.exitCode = typeof ending === 'number' ? ending : 128 + constants.signals[ending];
  if (ending !== 'SIGINT' && ending !== 'SIGTERM' && ending !== 'SIGHUP' && ending !== 'SIGKILL') return;
  process.removeAllListeners(ending).kill(process.pid, ending);
}
