// Reads the public API of a built package: its declarations, runtime exports, error codes and command line.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { entryPointsOf, manifestOf } from './compiler.js';
import { readDeclarations } from './declarations.js';

const node = (folder, args) => promisify(execFile)(process.execPath, args, { cwd: folder });
const cli = (folder, ...args) => node(folder, [manifestOf(folder).bin.escapement, ...args]);
const matches = (text, pattern) => [...new Set([...text.matchAll(pattern)].map((match) => match[1]))].sort();

/** `names` holds lists to which a later release may only add. */
export async function readApi(folder) {
  const [values, commands] = await Promise.all([readValues(folder), readCommands(folder)]);
  const { exported, declarations } = readDeclarations(folder);
  return { names: { ...exported, ...values, codes: readCodes(folder), ...commands }, declarations };
}

async function readValues(folder) {
  const program = `(async () => {
    const lists = {};
    for (const specifier of ${JSON.stringify(entryPointsOf(folder))})
      for (const [how, module] of [['import', await import(specifier)], ['require', require(specifier)]])
        lists['values by ' + how + ' of ' + specifier] =
          Object.keys(module).filter((name) => module[name] !== undefined).sort();
    console.log(JSON.stringify(lists));
  })()`;
  return JSON.parse((await node(folder, ['--eval', program])).stdout);
}

/** The codes of errors and warnings that the shipped code holds as strings. ERR_WORKER_… are Node's, which it only reads. */
function readCodes(folder) {
  const code = readdirSync(join(folder, 'dist'), { recursive: true })
    .filter((path) => /\.[cm]?js$/.test(path) && !/^(internals|\.cache)/.test(path))
    .map((path) => readFileSync(join(folder, 'dist', path), 'utf8'));
  return matches(code.join('\n'), /["'`]((?:ERR_(?!WORKER_)|ESCAPEMENT_)[A-Z_]*[A-Z])["'`]/g);
}

async function readCommands(folder) {
  const commands = matches((await cli(folder, '--help')).stdout, /^ +escapement ([a-z][\w-]*)/gm);
  const succeeds = (flag) =>
    cli(folder, flag).then(
      () => [flag],
      () => [],
    );
  const own = (await Promise.all(['--help', '--version', '-h', '-v'].map(succeeds))).flat();
  const lists = { 'command escapement': [...own, ...commands] };
  for (const command of commands) lists[`command escapement ${command}`] = await readFlags(folder, command);
  return lists;
}

/** The flags that a command's help lists and its parser accepts: '--json', '--seed=VALUE'. */
async function readFlags(folder, command) {
  const help = (await cli(folder, command, '--help')).stdout;
  const listed = matches(help, /^ +(--[\w-]+(?: [A-Z])?)/gm).map((flag) => flag.replace(/ .$/, '=VALUE'));
  // A parser complains of the first flag that it does not know. The last flag also keeps the command from running.
  const accepts = async (flags) => {
    const { stderr } = await cli(folder, command, ...flags, '--no-such-flag').catch((error) => error);
    return stderr.split('\n')[0].includes('--no-such-flag');
  };
  if (await accepts(listed)) return listed;
  const accepted = await Promise.all(listed.map((flag) => accepts([flag])));
  return listed.filter((_, i) => accepted[i]);
}
