#!/usr/bin/env node
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { quote } from '../base/index.ts';
import { type Command, UsageError } from './command.ts';

/** Each command's module is loaded only when it is needed. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['run', async () => (await import('./run.ts')).command],
  ['serve', async () => (await import('./serve.ts')).command],
  ['stress', async () => (await import('./stress.ts')).command],
]);

async function overview(): Promise<string> {
  const commands = await Promise.all([...COMMANDS.values()].map((load) => load()));
  return [
    'Usage:',
    ...commands.map(({ usage, summary }) => `  ${usage}\n      ${summary}`),
    '  escapement COMMAND --help\n  escapement --version',
  ].join('\n');
}

async function main([name, ...args]: string[]): Promise<void> {
  if (name === '--version' || name === '-v')
    return console.log(createRequire(import.meta.url)('../package.json').version);
  if (name === '--help' || name === '-h') return console.log(await overview());
  const command = await COMMANDS.get(name)?.();
  try {
    if (command === undefined)
      throw new UsageError(name === undefined ? 'Name a command.' : `There is no command ${quote(name)}.`);
    if (args[0] === '--help' || args[0] === '-h')
      return console.log(`Usage: ${command.usage}\n\n${command.summary}\n\n${command.options}`);
    await command.run(args);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    console.error(
      `${error.message}\n\n${command === undefined ? await overview() : `Usage: ${command.usage}`}`,
    );
    process.exitCode = 2;
  }
}

/**
 * Returns the URL of the CLI that the current project has installed, or else of this CLI. A program uses its project's
 * version of Escapement, and only that version's CLI can trace or serve it.
 */
function findProjectCli(): string {
  try {
    const require = createRequire(join(process.cwd(), 'package.json'));
    const manifest = require.resolve('escapement/package.json');
    return pathToFileURL(join(dirname(manifest), require(manifest).bin.escapement)).href;
  } catch {
    return import.meta.url;
  }
}

const entry = findProjectCli();
if (entry === import.meta.url) await main(process.argv.slice(2));
else await import(entry);
