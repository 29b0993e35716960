import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { messageOf, nowStamp, quote } from '../base/index.ts';
import {
  BatchReader,
  CHANNEL_FD,
  Recording,
  reportPage,
  timelineOf,
  traceEvents,
} from '../diagnostics/trace/index.ts';
import { isTypeScript } from '../modules/index.ts';
import { type Command, UsageError } from './command.ts';
import { checkWritable, hasContents, isSameFile, writeParts } from './files.ts';
import { describeExit, exitWith, Program } from './program.ts';

const OUTPUTS = ['--trace', '--report'] as const;
const EXTENSIONS = { '--trace': /\.json$/i, '--report': /\.html?$/i };
type Outputs = Map<(typeof OUTPUTS)[number], string>;

/** The longest that a signal is delayed, so that the trace includes everything that happened before the signal. */
const MAX_CATCH_UP_MS = 500;

/** The command's options end at the program's path. Everything after the path is passed to the program. */
function parse(given: readonly string[]): { outputs: Outputs; program: string; args: string[] } {
  const [outputs, rest] = [new Map() as Outputs, [...given]];
  while (rest[0]?.startsWith('-')) {
    const arg = rest.shift()!;
    if (arg === '--') break;
    const option = OUTPUTS.find((each) => arg === each || arg.startsWith(`${each}=`));
    if (option === undefined) {
      throw new UsageError(`There is no option ${quote(arg)}. Give Node's own options in NODE_OPTIONS.`);
    }
    const file = arg === option ? rest.shift() : arg.slice(option.length + 1);
    if (!file || (arg === option && file.startsWith('-')))
      throw new UsageError(`${option} needs the name of a file.`);
    if (outputs.has(option)) throw new UsageError(`${option} is given twice.`);
    outputs.set(option, resolve(file));
  }
  const [program, ...args] = rest;
  if (!program) throw new UsageError('Name a program to run.');
  return { outputs, program, args };
}

/** The file that Node will run, with symbolic links resolved. */
function sourceOf(program: string): string {
  try {
    return createRequire(import.meta.url).resolve(resolve(program));
  } catch {
    throw new UsageError(
      `There is no program ${quote(program)}. Give the path of its file, with the extension.`,
    );
  }
}

function checkOutputs(outputs: Outputs, source: string): void {
  for (const [option, file] of outputs) {
    if (isSameFile(file, source))
      throw new UsageError(`${option} would overwrite the program. Name another file.`);
    // The user may have left out the option's file name, in which case `file` is really the program.
    if (hasContents(file) && !EXTENSIONS[option].test(file))
      throw new UsageError(
        `${option} would overwrite ${quote(file)}. Name a new file, or an old ${option.slice(2)} that ends in ${option === '--trace' ? '.json' : '.html'}.`,
      );
    checkWritable(file, option);
  }
  const [first, second] = outputs.values();
  if (second !== undefined && isSameFile(first, second))
    throw new UsageError('--trace and --report need a file each.');
}

function flagsFor(source: string): string[] {
  return isTypeScript(source) ? [`--import=${new URL('./typescript-preload.js', import.meta.url)}`] : [];
}

async function runTraced(outputs: Outputs, argv: readonly string[], flags: readonly string[]): Promise<void> {
  const [recording, reader] = [new Recording(), new BatchReader()];
  let onBatch = (): void => {};

  const write = (outcome: string): { written: boolean; dropped: string[] } => {
    const timeline = timelineOf(recording, argv.join(' '), outcome);
    let written = true;
    for (const [option, file] of outputs) {
      try {
        writeParts(file, option === '--trace' ? traceEvents(timeline) : [reportPage(timeline)]);
      } catch (error) {
        console.error(`escapement run: Cannot write ${quote(file)}: ${messageOf(error)}`);
        written = false;
      }
    }
    return { written, dropped: timeline.dropped };
  };

  const program = new Program(argv, flags, {
    preload: new URL('./trace-preload.js', import.meta.url),
    beforeSignal: () =>
      new Promise((resolve) => {
        const now = nowStamp(); // All processes take stamps from the same clock.
        onBatch = () => void (recording.end > now && resolve());
        setTimeout(resolve, MAX_CATCH_UP_MS).unref();
      }),
    onStillRunning: (signal) => void write(`still running after ${signal}`),
  });
  (program.child.stdio[CHANNEL_FD] as Readable)
    .on('error', () => {})
    .on('data', (chunk: Buffer) => {
      for (const batch of reader.read(chunk)) recording.add(batch);
      onBatch();
    });

  const status = await program.ended;
  const { written, dropped } = write(describeExit(status));
  for (const sentence of dropped) console.error(`escapement run: ${sentence}`);
  exitWith(written || status !== 0 ? status : 1);
}

export const command: Command = {
  usage: 'escapement run [--trace FILE.json] [--report FILE.html] PROGRAM [ARGS…]',
  summary: 'Runs a JavaScript or TypeScript program, and can record what its threads do.',
  options: [
    '  --trace FILE.json   Write a Chrome trace-event file, which Perfetto opens.',
    '  --report FILE.html  Write one page with timelines, buffer depths and latency histograms.',
  ].join('\n'),

  async run(given) {
    const { outputs, program, args } = parse(given);
    const source = sourceOf(program);
    checkOutputs(outputs, source);
    if (outputs.size > 0) await runTraced(outputs, [program, ...args], flagsFor(source));
    else exitWith(await new Program([program, ...args], flagsFor(source), null).ended);
  },
};
