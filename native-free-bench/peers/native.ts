// Peers in other languages. Each is a process that reads a count from a line, moves that many items, and answers with
// a line of three numbers: how many items were correct, the elapsed nanoseconds, and the CPU nanoseconds.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Side } from '../measure.ts';
import { BATCH, SLOTS } from '../rates/items.ts';

/** This module runs from build/, which has no copy of the C and Java sources. */
const SOURCES = fileURLToPath(new URL('../../../native-free-bench/peers/native/', import.meta.url));

function program(command: string, args: string[]): Side {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const [ended, lines] = [once(child, 'close'), createInterface(child.stdout)[Symbol.asyncIterator]()];
  return {
    async run(count) {
      child.stdin.write(`${count}\n`);
      const { done, value } = await lines.next();
      if (done) throw new Error(`${command} ended without an answer.`);
      const [correct, elapsedNs, cpuNs] = value.split(' ').map(Number);
      return { correct, elapsedMs: elapsedNs / 1e6, cpuMs: cpuNs / 1e6 };
    },
    close: () => (child.stdin.end(), ended),
  };
}

const isMissing = (command: string, flag: string): boolean => spawnSync(command, [flag]).status !== 0;

/** `java` runs a source file only if it has a compiler beside it. */
export function needsJava(): string | undefined {
  const { stdout } = spawnSync('java', ['--list-modules'], { encoding: 'utf8' });
  return stdout?.includes('jdk.compiler') ? undefined : 'needs java, from a JDK';
}

export function needsCc(): string | undefined {
  return isMissing('cc', '--version') ? 'needs cc' : undefined;
}

export function javaQueue(): Side {
  return {
    ...program('java', ['-XX:+UseParallelGC', join(SOURCES, 'QueueRate.java'), `${SLOTS}`]),
    warmUps: 4,
  };
}

let ringPath: string | undefined;

function compileRing(): string {
  const folder = mkdtempSync(join(tmpdir(), 'escapement-bench-'));
  process.once('exit', () => rmSync(folder, { recursive: true }));
  const flags = ['-O3', '-pthread', `-DSLOTS=${SLOTS}`, `-DBATCH=${BATCH}`];
  execFileSync('cc', [...flags, '-o', join(folder, 'ring'), join(SOURCES, 'ring.c')]);
  return join(folder, 'ring');
}

export function cRing(mode: 'single' | 'batches' | 'echo'): Side {
  return program((ringPath ??= compileRing()), [mode]);
}
