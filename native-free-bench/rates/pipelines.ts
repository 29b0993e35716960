// Our side of the pipeline cases. One pipeline serves every round, as one pool does for a peer.
import { setTimeout } from 'node:timers/promises';
import { type Pipeline, pipeline } from 'escapement';
import { type Side, timed } from '../measure.ts';
import { shortcut, stepsIn50Us } from './churn.ts';
import { SLOTS } from './items.ts';
import { addHalf, work } from './tasks.ts';

function* naturals(): Generator<number> {
  for (let i = 0; ; i++) yield i;
}

/**
 * A pipeline works ahead. So a turn lasts until `count` tasks have been run in it, as well as `count` results taken, and
 * the pipeline comes to rest before a peer's turn.
 */
function steady(stages: Pipeline<number>, answerFor: (n: number) => number): Side {
  const results = stages[Symbol.asyncIterator]();
  let next = 0;
  const take = async (count: number): Promise<number> => {
    let right = 0;
    for (let i = 0; i < count; i++) if ((await results.next()).value === answerFor(next++)) right++;
    return right;
  };
  const processed = (): number => stages.stats().stages[0].processed;
  return {
    async run(count) {
      const goal = processed() + count;
      const turn = await timed(async () => {
        let right = await take(count);
        while (processed() < goal) right -= 16 - (await take(16));
        return right;
      });
      for (let before = -1; before !== (before = processed());) await setTimeout(5);
      return turn;
    },
    close: () => results.return!(),
  };
}

export function trivialTasks(): Side {
  return steady(pipeline(naturals()).map(addHalf, { workers: 1, capacity: SLOTS }), (n) => n + 0.5);
}

export function shortTasks(): Side {
  const steps = stepsIn50Us();
  // At this rate V8 takes a second or two to compile the pipeline's code, on cores that the workers want.
  return {
    ...steady(pipeline(naturals()).map(work, { workers: 2, args: [steps] }), shortcut(steps)),
    warmUps: 6,
  };
}
