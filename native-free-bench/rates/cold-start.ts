// Each item is a new process, timed from before it is started until its first result is read here.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Side } from '../measure.ts';

/** `program` adds a half to its argument, and prints that and its CPU usage as JSON. */
export function coldStarts(program: URL): Side {
  return {
    async run(count) {
      const sample = { correct: 0, elapsedMs: 0, cpuMs: 0 };
      for (let i = 0; i < count; i++) {
        const start = performance.now();
        const child = spawn(process.execPath, [fileURLToPath(program), `${i}`], {
          stdio: ['ignore', 'pipe', 'inherit'],
        });
        const ended = once(child, 'close');
        for await (const line of createInterface(child.stdout)) {
          sample.elapsedMs += performance.now() - start;
          const { result, user, system } = JSON.parse(line);
          if (result === i + 0.5) sample.correct++;
          sample.cpuMs += (user + system) / 1000;
        }
        await ended;
      }
      return sample;
    },
    close: async () => {},
  };
}
