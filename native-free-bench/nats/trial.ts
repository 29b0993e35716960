// Starts a broker and two servers of one worker each, measures them alternately with two local workers, and prints the figures.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pipeline, RTEventBuffer, type StageOptions } from 'escapement';
import { nats } from 'escapement/nats';
import { natsServer } from './binary.ts';
import { fixedWork } from './tasks.ts';

/** For each item: the time that has passed, and on Linux the CPU time of each party. */
export interface Round {
  readonly us: number;
  readonly cpuUs: Record<string, number>;
}

export type Figures = Record<'local' | 'remote' | 'empty', Round[]>;

const TASK_MS = 5;
const [rounds, roundMs] = process.argv.slice(2).map(Number);
const children: ChildProcess[] = [];

/** Starts a process, and resolves with its output once that includes `readyText`. */
function launch(command: string, args: string[], readyText: string): Promise<string> {
  const child = spawn(command, args);
  children.push(child);
  let output = '';
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (chunk) => (output += chunk).includes(readyText) && resolve(output));
    child.on('error', reject).on('exit', () => reject(new Error(`${command} has ended:\n${output}`)));
  });
}

/** The fastest of several tries, so that a task is never shorter than its name says. */
function stepsFor(ms: number): number {
  const steps = 200_000;
  const tries = Array.from({ length: 30 }, () => {
    const start = performance.now();
    fixedWork([0, steps]);
    return performance.now() - start;
  });
  return Math.round((steps * ms) / Math.min(...tries));
}

function cpuUs(): Record<string, number> {
  if (!existsSync('/proc/self/schedstat')) return {};
  const [broker, ...servers] = children.map(({ pid }) => `/proc/${pid}`);
  const threadsOf = (folder: string): string[] =>
    readdirSync(`${folder}/task`).map((id) => `${folder}/task/${id}`);
  const total = (threads: string[]): number =>
    threads.reduce((sum, thread) => sum + parseInt(readFileSync(`${thread}/schedstat`, 'utf8')) / 1000, 0);
  return { client: total(['/proc/self']), broker: total(threadsOf(broker)), "server's main": total(servers) };
}

/** One pipeline serves every round, and is idle between them. */
function side(options: StageOptions<[]>): {
  run(count: number, steps: number): Promise<Round>;
  close(): unknown;
} {
  const source = new RTEventBuffer<number[]>(2 ** 17);
  const results = pipeline(source).map(fixedWork, options)[Symbol.asyncIterator]();
  return {
    async run(count, steps) {
      const [before, start] = [cpuUs(), performance.now()];
      const posted = source.postManyAsync(Array.from({ length: count }, (_, id) => [id, steps]));
      let last: number[] = [];
      for (let id = 0; id < count; id++) {
        last = (await results.next()).value;
        if (last[0] !== id) throw new Error(`Wrong answer: item ${last[0]} came in place of ${id}.`);
      }
      const us = (1000 * (performance.now() - start)) / count;
      const spent = Object.entries(cpuUs()).map(([who, after]) => [who, (after - before[who]) / count]);
      if (last[1] !== fixedWork([count - 1, steps])[1])
        throw new Error('Wrong answer: the task has not done its work.');
      await posted;
      return { us, cpuUs: Object.fromEntries(spent) };
    },
    close: () => results.return!(),
  };
}

const store = mkdtempSync(join(tmpdir(), 'escapement-bench-'));
try {
  const steps = stepsFor(TASK_MS);
  const log = await launch(
    natsServer!,
    ['-js', '-a', '127.0.0.1', '-p', '-1', '-sd', store],
    'Server is ready',
  );
  const servers = /client connections on (\S+)/.exec(log)![1];
  const manifest = new URL(import.meta.resolve('escapement/package.json'));
  const cli = new URL(JSON.parse(readFileSync(manifest, 'utf8')).bin.escapement, manifest);
  const [program, tasks] = [cli, new URL('./tasks.js', import.meta.url)].map((url) => fileURLToPath(url));
  const serve = [program, 'serve', tasks, '--nats', servers, '--workers', '1'];
  await Promise.all([0, 1].map(() => launch(process.execPath, serve, 'Serving')));

  const sides = { local: side({ workers: 2 }), remote: side({ on: nats({ servers }) }) };
  const figures: Figures = { local: [], remote: [], empty: [] };
  // The first round warms up.
  for (let round = 0; round <= rounds; round++) {
    figures.empty.push(await sides.remote.run(Math.ceil(10 * roundMs), 0));
    for (const name of round % 2 === 0 ? (['local', 'remote'] as const) : (['remote', 'local'] as const))
      figures[name].push(await sides[name].run(Math.ceil(roundMs), steps));
  }
  for (const list of Object.values(figures)) list.shift();
  await Promise.all([sides.local.close(), sides.remote.close()]);
  console.log(JSON.stringify(figures));
} finally {
  await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
  rmSync(store, { recursive: true });
}
