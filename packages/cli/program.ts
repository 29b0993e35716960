/**
 * Runs a program in a child process that shares this process's standard streams, and acts as its proxy: each signal
 * reaches the program once, and this process exits in the same way as the program.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { performance } from 'node:perf_hooks';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { SIGINT_HANDLED_FD } from './sigint-fd.ts';

type Signal = NodeJS.Signals;

/** An exit code, or the signal that ended the program. */
export type ExitStatus = number | Signal;

const STOP_SIGNALS: readonly Signal[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];
const RELAYED_SIGNALS: readonly Signal[] = [...STOP_SIGNALS, 'SIGUSR1', 'SIGUSR2'];

/**
 * A program that is still running this long after a stop signal has a listener for the signal, and may be too stuck to
 * run the listener.
 */
const STILL_RUNNING_MS = 1000;

/** How long the program's main thread gets to run its SIGINT listeners before the program is killed. */
const SIGINT_TIMEOUT_MS = 2000;

/** The program may handle a Ctrl-C up to this long before this process does. */
const SIGINT_SKEW_MS = 1000;

export interface Tracer {
  /**
   * The module to pass to `--import`. A traced program also gets a pipe, as the descriptor after its standard streams.
   */
  readonly preload: URL;
  /** A signal that only this process received is forwarded to the program when this promise resolves. */
  beforeSignal(): Promise<void>;
  onStillRunning(signal: Signal): void;
}

/**
 * Ctrl-C signals the whole process group, while `kill` signals one process, and Node does not say which has happened.
 * This idle process in the same group shows which: it dies of the signal only if the program has received the signal
 * too.
 */
class SignalProbe {
  readonly #process = spawn('cat', { stdio: ['pipe', 'ignore', 'ignore'] });
  readonly #exitSignal = new Promise<Signal | null>((resolve) => {
    this.#process.on('error', () => resolve(null)).on('exit', (_, signal) => resolve(signal));
  });

  /** Ends the probe. Resolves with the signal that had already killed it, if any. */
  stop(): Promise<Signal | null> {
    this.#process.stdin?.destroy();
    return this.#exitSignal;
  }
}

export class Program {
  readonly child: ChildProcess;
  /** Resolves once the program has exited and its pipes have been read to the end. */
  readonly ended: Promise<ExitStatus>;
  readonly #tracer: Tracer | null;
  /** On Windows, Ctrl-C always reaches the program. */
  #probe = process.platform === 'win32' ? null : new SignalProbe();
  #stillRunningTimer: NodeJS.Timeout | undefined;
  #hasExited = false;
  #sigintHandledAtMs = -Infinity;
  #wasUnresponsive = false;

  constructor(argv: readonly string[], nodeFlags: readonly string[], tracer: Tracer | null) {
    const preloadFlag = `--require=${fileURLToPath(new URL('./interrupt-preload.cjs', import.meta.url))}`;
    const flags = [
      preloadFlag,
      ...process.execArgv,
      ...nodeFlags,
      ...(tracer === null ? [] : [`--import=${tracer.preload}`]),
    ];
    // The listeners stay until the end, so that a second Ctrl-C does not cut a file short.
    for (const signal of RELAYED_SIGNALS)
      if (signal in constants.signals) process.on(signal, () => void this.#relay(signal));
    this.#tracer = tracer;
    this.child = spawn(process.execPath, [...flags, '--', ...argv], {
      stdio: ['inherit', 'inherit', 'inherit', tracer === null ? 'ignore' : 'pipe', 'pipe'],
    });
    (this.child.stdio[SIGINT_HANDLED_FD] as Readable)
      .on('error', () => {})
      .on('data', () => (this.#sigintHandledAtMs = performance.now()));
    this.ended = new Promise<ExitStatus>((resolve, reject) => {
      this.child
        .on('error', reject)
        .on('close', (code, signal) =>
          resolve(this.#wasUnresponsive && signal === 'SIGKILL' ? 'SIGINT' : (signal ?? code!)),
        );
    }).finally(() => {
      this.#hasExited = true;
      clearTimeout(this.#stillRunningTimer);
      void this.#probe?.stop();
    });
  }

  async #relay(signal: Signal): Promise<void> {
    if (this.#hasExited) return;
    const [probe, sinceMs] = [this.#probe, performance.now() - SIGINT_SKEW_MS];
    this.#probe &&= new SignalProbe();
    if (probe !== null && (await probe.stop()) !== signal) {
      await this.#tracer?.beforeSignal();
      this.child.kill(signal);
    }
    if (this.#hasExited || !STOP_SIGNALS.includes(signal)) return;
    // Check after one more turn of the event loop, because writing a trace may have kept this process from reading the
    // byte that the program sent.
    if (signal === 'SIGINT')
      setTimeout(() => setImmediate(() => this.#killIfUnresponsive(sinceMs)), SIGINT_TIMEOUT_MS).unref();
    this.#stillRunningTimer ??= setTimeout(() => {
      this.#stillRunningTimer = undefined;
      this.#tracer?.onStillRunning(signal);
    }, STILL_RUNNING_MS);
  }

  #killIfUnresponsive(sinceMs: number): void {
    if (this.#sigintHandledAtMs >= sinceMs || this.#wasUnresponsive || !this.child.kill('SIGKILL')) return;
    this.#wasUnresponsive = true;
    console.error(
      "escapement run: The program's main thread is blocked, so its SIGINT listener cannot run. Stopping it.",
    );
  }
}

export function describeExit(status: ExitStatus): string {
  return typeof status === 'number' ? `exit code ${status}` : `stopped by ${status}`;
}

/**
 * Exits as the program did. A shell stops a script only if its command died of the signal, so this process raises the
 * signal on itself. Other signals, such as those that would dump core, become an exit code.
 */
export function exitWith(status: ExitStatus): void {
  process.exitCode = typeof status === 'number' ? status : 128 + constants.signals[status];
  if (status !== 'SIGINT' && status !== 'SIGTERM' && status !== 'SIGHUP' && status !== 'SIGKILL') return;
  process.removeAllListeners(status).kill(process.pid, status);
}
