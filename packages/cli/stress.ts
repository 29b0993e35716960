import { parseArgs } from 'node:util';
import { messageOf, quote } from '../base/index.ts';
import {
  type Fault,
  FAULTS,
  MAX_SEED,
  randomSeed,
  stress,
  type StressOptions,
  type StressReport,
  VIOLATIONS,
} from '../testing/stress/index.ts';
import { shutdown } from '../threads/index.ts';
import { type Command, UsageError } from './command.ts';

const DEFAULT_SECONDS = 10;
const MAX_SECONDS = 1_000_000;

function parseSeconds(text: string): number {
  if (/^\d*\.?\d+$/.test(text) && Number(text) > 0 && Number(text) <= MAX_SECONDS) return Number(text);
  throw new UsageError(`--seconds must be a number above 0 and up to ${MAX_SECONDS}, not ${quote(text)}.`);
}

function parseSeed(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_SEED) return Number(text);
  throw new UsageError(`--seed must be a whole number from 0 to ${MAX_SEED}, not ${quote(text)}.`);
}

function parseFaults(text: string): Fault[] {
  if (text === 'none') return [];
  const names = text.split(',').map((name) => name.trim());
  const unknown = names.find((name) => !FAULTS.includes(name as Fault));
  if (unknown === undefined) return FAULTS.filter((fault) => names.includes(fault));
  throw new UsageError(`There is no fault ${quote(unknown)}. Give --faults any of ${FAULTS}, or just none.`);
}

function parse(args: string[]): StressOptions & { json: boolean } {
  const text = { type: 'string' } as const;
  let values;
  try {
    ({ values } = parseArgs({
      args,
      options: { seconds: text, seed: text, faults: text, json: { type: 'boolean' } },
    }));
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  return {
    seconds: values.seconds === undefined ? DEFAULT_SECONDS : parseSeconds(values.seconds),
    seed: values.seed === undefined ? randomSeed() : parseSeed(values.seed),
    faults: values.faults === undefined ? FAULTS : parseFaults(values.faults),
    json: values.json ?? false,
  };
}

function format(report: StressReport): string {
  const show = (count: number): string => count.toLocaleString('en-US');
  const list = (counts: Record<string, number>): string =>
    Object.entries(counts)
      .map(
        ([name, count]) => `${show(count)} ${name.replace(/[A-Z]/, (letter) => ` ${letter.toLowerCase()}`)}`,
      )
      .join(', ');
  const rows = [
    ['rounds', `${show(report.rounds)} in ${report.seconds.toFixed(1)} s`],
    ['operations', show(report.operations)],
    ['items', list(report.items)],
    ['pool calls', list(report.poolCalls)],
    ['faults injected', list(report.faults)],
    ['calls cut short', list(report.cutShort)],
    ['in hand at a kill', list(report.inHand)],
    ...VIOLATIONS.map((name) => [name, show(report[name])]),
  ];
  return [
    ...rows.map(([name, value]) => `${name.padEnd(19)}${value}`),
    ...report.failures.map(({ round, plan, found }) =>
      [`\nRound ${round}, a ${plan}`, ...found].join('\n  '),
    ),
    report.ok ? '\nPassed.' : `\nFAILED. --seed ${report.seed} runs the same rounds again.`,
  ].join('\n');
}

export const command: Command = {
  usage: 'escapement stress [--seconds N] [--seed S] [--faults interrupt,timeout,kill] [--json]',
  summary:
    'Runs real threads over random buffers and pools, injects faults, and accounts for every item and call.',
  options: [
    `  --seconds N    How long to run. The default is ${DEFAULT_SECONDS}.`,
    `  --seed S       From 0 to ${MAX_SEED}. It fixes the rounds, but not the timing. The default is random.`,
    `  --faults LIST  Any of ${FAULTS}, or just none. The default is all three.`,
    '  --json         Print the report as JSON.',
    '',
    'The exit code is 1 if any item or call was lost, duplicated, reordered or torn, if any thread was stuck, or if a pool',
    'ran a cancelled call or failed a call for no reason.',
  ].join('\n'),

  async run(args) {
    const { json, ...options } = parse(args);
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') throw error;
    });
    // The seed is printed first, so that a run that crashes can be repeated too.
    const heading = `Seed ${options.seed}, for ${options.seconds} s, with ${options.faults.join(', ') || 'no faults'}.`;
    if (json) console.error(heading);
    else console.log(`${heading}\n`);
    const report = await stress(options);
    console.log(json ? JSON.stringify(report, null, 2) : format(report));
    if (!report.ok) process.exitCode = 1;
    if (report.stuck > 0) await shutdown({ timeout: 0 }); // A pool that cannot close would keep the process alive.
  },
};
