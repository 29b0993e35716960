import { direct } from './direct.ts';
import { play } from './player.ts';

type Data = { player: Parameters<typeof play>[0] } | { director: Parameters<typeof direct>[0] };

/** The life of one of the explorer's threads. */
export function runExplorer(data: Data): Promise<unknown> {
  return 'player' in data ? play(data.player) : direct(data.director);
}
