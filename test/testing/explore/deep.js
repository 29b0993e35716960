// npm run explore -- [--preemptions N] [--max-schedules N] [--samples N] [--seed S] [--replay TOKEN] [NAME…]
// Explores the package's own scenarios: every schedule up to the bound, and then random ones with more preemptions.
import { parseArgs } from 'node:util';
import { explore, ScenarioError } from 'escapement/testing';
import { scenarios } from './scenarios/index.js';

const number = (fallback) => ({ type: 'string', default: String(fallback) });
const { values, positionals } = parseArgs({
  options: {
    preemptions: number(1),
    'max-schedules': { type: 'string' },
    samples: { type: 'string' },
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

/** A scenario may ask for less than the usual search. The command line overrides that. */
function passesOf({ share = 1, isEnumerated = true } = {}) {
  if (values.replay !== undefined) return [{ replay: values.replay }];
  const maxSchedules = Number(values['max-schedules'] ?? (isEnumerated ? 10_000 : 0));
  const samples = Number(values.samples ?? Math.round(5_000 * share));
  return [
    { preemptions: Number(values.preemptions), maxSchedules },
    { preemptions: 4, samples, seed: Number(values.seed) },
  ].filter((pass) => pass.maxSchedules !== 0 && pass.samples !== 0);
}

let total = 0;
for (const name of positionals.length > 0 ? positionals : Object.keys(scenarios)) {
  const [scenario, options, effort] = scenarios[name];
  try {
    const counts = [];
    for (const pass of passesOf(effort)) {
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
