// Measures the case that its arguments name, and prints the result as JSON.
import { measure } from '../measure.ts';
import { cases } from './cases.ts';

const [name, rounds, roundMs] = process.argv.slice(2);
const benchCase = cases.find((each) => each.name === name)!;
console.log(JSON.stringify(await measure(benchCase, Number(rounds), Number(roundMs))));
