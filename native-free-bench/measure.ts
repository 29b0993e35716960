// Runs a case: we and each peer take turns, and each round gives one ratio for each peer.

export interface Turn {
  /** How many items came with the right value in the right place. */
  readonly right: number;
  readonly elapsedMs: number;
  /** Of all the threads that took part. */
  readonly cpuMs: number;
}

export interface Side {
  /** Moves `count` items, and returns how many were right. A side that has to time itself returns the whole turn. */
  run(count: number): number | Turn | Promise<number | Turn>;
  close(): Promise<unknown>;
  /** Turns that it needs, beyond the usual warm-up, to reach its full speed. */
  readonly warmUps?: number;
}

export interface Peer {
  readonly name: string;
  readonly start: () => Side | Promise<Side>;
  /** The least median ratio, of our rate to the peer's, that we accept. */
  readonly must?: number;
  readonly aim?: number;
  /** Why it cannot run here, if it cannot. */
  readonly obstacle?: () => string | undefined;
}

/** How a rate is shown: as items a second, as the time for one, or as the bytes in blocks. */
export type Unit = 'items' | 'time' | 'blocks';

export interface Case {
  readonly name: string;
  readonly ours: () => Side;
  readonly peers: Peer[];
  readonly unit?: Unit;
  readonly oneCore?: boolean;
}

/** Medians over the rounds. */
export interface Speed {
  readonly perSecond: number;
  readonly cpuNsPerItem: number;
}

export interface Figures {
  readonly ours: Speed;
  readonly theirs: Speed;
  /** Our rate over the peer's, for each round. */
  readonly ratios: number[];
}

export interface Comparison {
  readonly name: string;
  readonly unit: Unit;
  readonly peer: string;
  readonly must?: number;
  readonly aim?: number;
  /** It has one or the other. */
  readonly figures?: Figures;
  readonly skipped?: string;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** The CPU time is the whole process's, so a side must sleep when it is not its turn. */
export async function timed(work: () => ReturnType<Side['run']>): Promise<Turn> {
  const [cpuBefore, start] = [cpuMs(), performance.now()];
  const right = await work();
  if (typeof right !== 'number') return right;
  return { right, elapsedMs: performance.now() - start, cpuMs: cpuMs() - cpuBefore };
}

export async function takeTurn(side: Side, count: number): Promise<Speed> {
  const turn = await timed(() => side.run(count));
  if (turn.right !== count) throw new Error(`Wrong answer: ${turn.right} of ${count} items were as sent.`);
  return { perSecond: (count / turn.elapsedMs) * 1000, cpuNsPerItem: (turn.cpuMs / count) * 1e6 };
}

function nextCount(count: number, { perSecond }: Speed, roundMs: number): number {
  return Math.min(Math.ceil((perSecond * roundMs) / 1000), 8 * count);
}

/** Warms a side up, and returns the number of items that takes it about `roundMs`. */
async function calibrate(side: Side, roundMs: number): Promise<number> {
  let count = 1;
  // A short turn that is held up looks like a slow side, so it takes two long ones in a row to settle the count.
  for (let settled = 0; settled < 2 + (side.warmUps ?? 0);) {
    const next = nextCount(count, await takeTurn(side, count), roundMs);
    settled = next <= 2 * count || settled >= 2 ? settled + 1 : 0;
    count = next;
  }
  return count;
}

async function alternate(sides: Side[], rounds: number, roundMs: number): Promise<Figures[]> {
  const runners = [];
  for (const side of sides)
    runners.push({ side, count: await calibrate(side, roundMs), turns: [] as Speed[] });
  for (let round = 0; round < rounds; round++) {
    for (const runner of round % 2 === 0 ? runners : runners.toReversed()) {
      const speed = await takeTurn(runner.side, runner.count);
      runner.turns.push(speed);
      runner.count = nextCount(runner.count, speed, roundMs);
    }
  }
  const typical = (turns: Speed[]): Speed => ({
    perSecond: median(turns.map((turn) => turn.perSecond)),
    cpuNsPerItem: median(turns.map((turn) => turn.cpuNsPerItem)),
  });
  const [ours, ...peers] = runners.map(({ turns }) => turns);
  return peers.map((theirs) => ({
    ours: typical(ours),
    theirs: typical(theirs),
    ratios: ours.map((turn, round) => turn.perSecond / theirs[round].perSecond),
  }));
}

export function comparison(
  { name, unit = 'items' }: Case,
  peer: Peer,
  outcome: Figures | string,
): Comparison {
  const rest = typeof outcome === 'string' ? { skipped: outcome } : { figures: outcome };
  return { name, unit, peer: peer.name, must: peer.must, aim: peer.aim, ...rest };
}

export async function measure(subject: Case, rounds: number, roundMs: number): Promise<Comparison[]> {
  const obstacles = subject.peers.map((peer) => peer.obstacle?.());
  const present = subject.peers.filter((_, at) => obstacles[at] === undefined);
  const sides = [subject.ours()];
  try {
    for (const peer of present) sides.push(await peer.start());
    const figures = await alternate(sides, rounds, roundMs);
    return subject.peers.map((peer, at) =>
      comparison(subject, peer, obstacles[at] ?? figures[present.indexOf(peer)]),
    );
  } finally {
    await Promise.all(sides.map((side) => side.close()));
  }
}
