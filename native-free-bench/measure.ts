// Runs a rate case. Escapement and each peer are sampled alternately, and each round gives one ratio for each peer.

/** One timed run of one side. */
export interface Sample {
  /** How many items came with the right value in the right place. */
  readonly correct: number;
  readonly elapsedMs: number;
  /** The CPU time of all the threads that took part. */
  readonly cpuMs: number;
}

/** One side of a comparison: Escapement, or a peer. */
export interface Side {
  /** Moves `count` items, and returns how many were correct. A side that has to time itself returns a whole Sample. */
  run(count: number): number | Sample | Promise<number | Sample>;
  close(): Promise<unknown>;
  /** How many samples the side needs, beyond the usual warm-up, to reach its full speed. */
  readonly warmUps?: number;
}

export interface Peer {
  readonly name: string;
  readonly start: (roundMs: number) => Side | Promise<Side>;
  /** The target: the lowest median ratio of our rate to the peer's that we accept. */
  readonly must?: number;
  /** A higher ratio that we would like to reach. */
  readonly aim?: number;
  /** A second target: the highest ratio of our CPU time for an item to the peer's that we accept. */
  readonly maxCpuRatio?: number;
  /** Returns why the peer cannot run on this machine, or undefined if it can. */
  readonly skipReason?: () => string | undefined;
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
  readonly maxCpuRatio?: number;
  /** A comparison has either `figures` or `skipped`. */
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

/** The CPU time is the whole process's, so a side must sleep while another side is measured. */
export async function timed(work: () => ReturnType<Side['run']>): Promise<Sample> {
  const [cpuBefore, start] = [cpuMs(), performance.now()];
  const correct = await work();
  if (typeof correct !== 'number') return correct;
  return { correct, elapsedMs: performance.now() - start, cpuMs: cpuMs() - cpuBefore };
}

export async function takeSample(side: Side, count: number): Promise<Speed> {
  const sample = await timed(() => side.run(count));
  if (sample.correct !== count)
    throw new Error(`Wrong answer: ${sample.correct} of ${count} items were as sent.`);
  return { perSecond: (count / sample.elapsedMs) * 1000, cpuNsPerItem: (sample.cpuMs / count) * 1e6 };
}

function nextCount(count: number, { perSecond }: Speed, roundMs: number): number {
  return Math.min(Math.ceil((perSecond * roundMs) / 1000), 8 * count);
}

/** Warms a side up, and returns the number of items that takes it about `roundMs`. */
async function calibrate(side: Side, roundMs: number): Promise<number> {
  let count = 1;
  // A short sample that is delayed looks like a slow side, so the count settles only after two long samples in a row.
  for (let settled = 0; settled < 2 + (side.warmUps ?? 0);) {
    const next = nextCount(count, await takeSample(side, count), roundMs);
    settled = next <= 2 * count || settled >= 2 ? settled + 1 : 0;
    count = next;
  }
  return count;
}

async function alternate(sides: Side[], rounds: number, roundMs: number): Promise<Figures[]> {
  const runners = [];
  for (const side of sides)
    runners.push({ side, count: await calibrate(side, roundMs), samples: [] as Speed[] });
  for (let round = 0; round < rounds; round++) {
    for (const runner of round % 2 === 0 ? runners : runners.toReversed()) {
      const speed = await takeSample(runner.side, runner.count);
      runner.samples.push(speed);
      runner.count = nextCount(runner.count, speed, roundMs);
    }
  }
  const typical = (samples: Speed[]): Speed => ({
    perSecond: median(samples.map((sample) => sample.perSecond)),
    cpuNsPerItem: median(samples.map((sample) => sample.cpuNsPerItem)),
  });
  const [ours, ...peers] = runners.map(({ samples }) => samples);
  return peers.map((theirs) => ({
    ours: typical(ours),
    theirs: typical(theirs),
    ratios: ours.map((sample, round) => sample.perSecond / theirs[round].perSecond),
  }));
}

/** Tries the sides against each other in a few short rounds, keeps the fastest, and closes the rest. */
export async function fastestOf(sides: Side[], roundMs: number): Promise<Side> {
  let fastest: Side | undefined;
  try {
    const figures = await alternate(sides, 3, roundMs / 5);
    const relativeTimes = [1, ...figures.map(({ ratios }) => median(ratios))];
    return (fastest = sides[relativeTimes.indexOf(Math.min(...relativeTimes))]);
  } finally {
    await Promise.all(sides.filter((side) => side !== fastest).map((side) => side.close()));
  }
}

export function comparison(
  { name, unit = 'items' }: Case,
  peer: Peer,
  outcome: Figures | string,
): Comparison {
  const rest = typeof outcome === 'string' ? { skipped: outcome } : { figures: outcome };
  return {
    name,
    unit,
    peer: peer.name,
    must: peer.must,
    aim: peer.aim,
    maxCpuRatio: peer.maxCpuRatio,
    ...rest,
  };
}

export async function measure(benchCase: Case, rounds: number, roundMs: number): Promise<Comparison[]> {
  const skipReasons = benchCase.peers.map((peer) => peer.skipReason?.());
  const present = benchCase.peers.filter((_, at) => skipReasons[at] === undefined);
  const sides = [benchCase.ours()];
  try {
    for (const peer of present) sides.push(await peer.start(roundMs));
    const figures = await alternate(sides, rounds, roundMs);
    return benchCase.peers.map((peer, at) =>
      comparison(benchCase, peer, skipReasons[at] ?? figures[present.indexOf(peer)]),
    );
  } finally {
    await Promise.all(sides.map((side) => side.close()));
  }
}
