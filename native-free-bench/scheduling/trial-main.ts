// Runs one trial, named by its arguments, and prints the result as JSON.
import { runAdmitted } from '../admission/run-set.ts';
import { poolTrials } from '../pool/trials.ts';
import { inversion } from '../sync/inversion.ts';
import { trials as scheduling } from './trials.ts';

export const trials = { ...scheduling, ...poolTrials, inversion, runAdmitted };

const [name, args] = [process.argv[2] as keyof typeof trials, JSON.parse(process.argv[3])];
console.log(JSON.stringify(await Reflect.apply(trials[name], undefined, args)));
