// Our side of the pipeline cases. One pipeline serves every round, as one pool does for a peer.
import { setTimeout } from 'node:timers/promises';
import { type Pipeline, pipeline } from 'escapement';
import { type Side, timed } from '../measure.ts';
import { fastAnswers, stepsIn50Us } from './fixed-work.ts';
import { SLOTS } from './items.ts';
import { addHalf, doFixedWork } from './tasks.ts';

function* naturals(): Generator<number> {
  for (let i = 0; ; i++) yield i;
}

/**
 * A pipeline works ahead of its reader. So a sample lasts until `count` results have been taken and `count` tasks have
 * run during the sample, and the pipeline is left to go idle before a peer is measured.
 */
function pipelineSide(stages: Pipeline<number>, answerFor: (n: number) => number): Side {
  const results = stages[Symbol.asyncIterator]();
  let next = 0;
  const take = async (count: number): Promise<number> => {
    let correct = 0;
    for (let i = 0; i < count; i++) if ((await results.next()).value === answerFor(next++)) correct++;
    return correct;
  };
  const processed = (): number => stages.stats().stages[0].processed;
  return {
    async run(count) {
      const goal = processed() + count;
      const sample = await timed(async () => {
        let correct = await take(count);
        while (processed() < goal) correct -= 16 - (await take(16));
        return correct;
      });
      for (let before = -1; before !== (before = processed());) await setTimeout(5);
      return sample;
    },
    close: () => results.return!(),
  };
}

export function trivialTasks(): Side {
  return pipelineSide(pipeline(naturals()).map(addHalf, { workers: 1, capacity: SLOTS }), (n) => n + 0.5);
}

export function shortTasks(): Side {
  const steps = stepsIn50Us();
  // At this rate V8 takes a second or two to compile the pipeline's code, on cores that the workers want.
  return {
    ...pipelineSide(pipeline(naturals()).map(doFixedWork, { workers: 2, args: [steps] }), fastAnswers(steps)),
    warmUps: 6,
  };
}
