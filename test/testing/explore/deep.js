// npm run explore -- [--preemptions N] [--max-schedules N] [--samples N] [--seed S] [--replay TOKEN] [NAME…]
// Explores the package's own scenarios: every schedule up to the bound, and then random ones with more preemptions.
import { parseArgs } from 'node:util';
import { explore, ScenarioError } from 'escapement/testing';
import { scenarios } from './scenarios/index.js';

const number = (fallback) => ({ type: 'string', default: String(fallback) });
const { values, positionals } = parseArgs({
  options: {
    preemptions: number(1),
    'max-schedules': number(10_000),
    samples: number(5_000),
    seed: number(1),
    replay: { type: 'string' },
  },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !Object.hasOwn(scenarios, name));
if (unknown !== undefined) {
  console.error(`There is no scenario "${unknown}". They are: ${Object.keys(scenarios).join('; ')}.`);
  process.exit(2);
}

const passes =
  values.replay !== undefined
    ? [{ replay: values.replay }]
    : [
        { preemptions: Number(values.preemptions), maxSchedules: Number(values['max-schedules']) },
        { preemptions: 4, samples: Number(values.samples), seed: Number(values.seed) },
      ].filter(({ samples }) => samples !== 0);

let total = 0;
for (const name of positionals.length > 0 ? positionals : Object.keys(scenarios)) {
  const [scenario, options] = scenarios[name];
  try {
    const counts = [];
    for (const pass of passes) {
      const { schedules, complete } = await explore(scenario, { ...options, ...pass });
      counts.push(
        `${schedules} ${pass.samples ? 'sampled' : complete ? 'enumerated' : 'enumerated, with more left'}`,
      );
      total += schedules;
    }
    console.log(`${name}: ${counts.join(', ')}`);
  } catch (error) {
    if (!(error instanceof ScenarioError)) throw error;
    console.log(`${name} FAILED. ${error.message}\n`);
    process.exitCode = 1;
  }
}
console.log(`${total} schedules passed.`);
