/**
 * What a round is made of. It follows from the seed and the round's number alone. A _seat_ is a place for one thread, and a
 * _link_ is a buffer between seats. Links lead only to later seats, so a round that stops moving has met a fault.
 */
import { showBytes } from '../../base/index.ts';
import { FETCHES, type FetchName, type PostName, POSTS, SELECTS } from './calls.ts';
import { type Fault, FAULTS } from './faults.ts';
import { ITEM_KINDS, type ItemName, LARGEST, OVERHEAD_BYTES } from './items.ts';
import { MAX_SEED, Random } from './random.ts';

export interface Link {
  readonly from: readonly number[];
  readonly to: readonly number[];
  readonly topology: 'spsc' | 'mpmc';
  readonly maxSize: number;
  readonly maxBytes: number;
  readonly item: ItemName;
  /** The most bytes of content in an item whose size varies. */
  readonly largest: number;
  /** Links with the same number share a Lock. */
  readonly lock: number | null;
  /** Whether the first producer to finish closes it, under the others. Otherwise the last does, once it is empty. */
  readonly abrupt: boolean;
}

export interface SeatPlan {
  readonly posts: readonly PostName[];
  readonly fetches: readonly FetchName[];
  /** The most items in one of its batches. */
  readonly batch: number;
  /** Whether it holds a buffer's lock around each blocking call. */
  readonly holding: boolean;
}

export interface Plan {
  readonly seed: number;
  readonly shape: string;
  readonly seats: readonly SeatPlan[];
  readonly links: readonly Link[];
  readonly faults: readonly Fault[];
  /** How long faults are injected for, and how long it then runs without them. */
  readonly stormMs: number;
  readonly calmMs: number;
}

type Ends = [from: number[], to: number[]];

function run(first: number, count: number): number[] {
  return Array.from({ length: count }, (_, i) => first + i);
}

/** Rows of seats, with a link from each row to the next. */
function rows(...widths: number[]): Ends[] {
  const startOf = (row: number): number => widths.slice(0, row).reduce((sum, width) => sum + width, 0);
  return widths.slice(1).map((width, row) => [run(startOf(row), widths[row]), run(startOf(row + 1), width)]);
}

/** None has more than MAX_SEATS seats or MAX_STREAMS streams. */
const SHAPES: Record<string, (random: Random) => Ends[]> = {
  pair: () => rows(1, 1),
  crowd: (random) => rows(random.between(1, 4), random.between(2, 4)),
  funnel: (random) => rows(random.between(2, 5), 1),
  chain: (random) => rows(...run(0, random.between(3, 4)).map(() => random.between(1, 2))),
  'fan-in'(random) {
    const [sources, sinks] = [random.between(2, 4), random.between(1, 2)];
    return run(0, sources).map((source) => [[source], run(sources, sinks)]);
  },
  'fan-out': (random) => run(1, random.between(2, 4)).map((sink) => [[0], [sink]]),
  diamond(random) {
    const middle = run(1, random.between(2, 3));
    return middle.flatMap((seat): Ends[] => [
      [[0], [seat]],
      [[seat], [middle.length + 1]],
    ]);
  },
  mesh: (random) =>
    run(1, random.between(3, 5)).map((seat, _, all) => [
      random.some(run(0, seat), 0.3),
      [seat, ...all.filter((later) => later > seat && random.chance(0.3))],
    ]),
};

const CAPACITIES = [1, 1, 2, 3, 7, 16, 64, 65, 129, 500, 1024, 1024, 4096, 8193];
const CONTENT_BYTES = [12, 300, 300, 5000, 40_000, 140_000, LARGEST];
const ROOMY_BYTES = 4 * 2 ** 20;

function planLink(random: Random, [from, to]: Ends, locks: number): Link {
  const largest = random.pick(CONTENT_BYTES);
  const tightBytes = Math.floor((largest + OVERHEAD_BYTES) * (1 + 3 * random.next() ** 2));
  return {
    from,
    to,
    topology: from.length === 1 && to.length === 1 && random.chance(0.75) ? 'spsc' : 'mpmc',
    maxSize: random.pick(CAPACITIES),
    maxBytes: random.chance(0.4) ? tightBytes : ROOMY_BYTES,
    item: random.pick(Object.keys(ITEM_KINDS) as ItemName[]),
    largest,
    lock: locks > 0 && random.chance(0.75) ? random.between(1, locks) : null,
    abrupt: random.chance(0.25),
  };
}

function planSeat(random: Random, inputs: readonly Link[]): SeatPlan {
  const numeric = inputs.every(({ item }) => item === 'f64' || item === 'i32');
  const fetches = (Object.keys(FETCHES) as FetchName[]).filter((name) => numeric || name !== 'fetchInto');
  const variety = random.pick([0, 0.2, 1]);
  return {
    posts: random.some(Object.keys(POSTS) as PostName[], variety),
    fetches: random.some(inputs.length > 1 ? SELECTS : fetches, variety),
    batch: random.pick([2, 5, 32, 300]),
    holding: random.chance(0.3),
  };
}

/** A round gets some of the `allowed` faults. Each fault wakes a thread, so only a round with none shows every lost wake-up. */
export function planRound(seed: number, round: number, allowed: readonly Fault[]): Plan {
  const random = new Random(seed, round);
  const shape = random.pick(Object.keys(SHAPES));
  const locks = random.pick([0, 0, 0, 0, 0, 0, 1, 2]);
  const links = SHAPES[shape](random).map((ends) => planLink(random, ends, locks));
  const seats = run(0, 1 + Math.max(...links.flatMap(({ to }) => to))).map((seat) =>
    planSeat(
      random,
      links.filter(({ to }) => to.includes(seat)),
    ),
  );
  const faults = FAULTS.filter(
    (fault) => random.chance(fault === 'kill' ? 0.4 : 0.6) && allowed.includes(fault),
  );
  const [stormMs, calmMs] = [random.between(50, 500), random.between(20, 100)];
  return { seed: random.between(0, MAX_SEED), shape, seats, links, faults, stormMs, calmMs };
}

export function describePlan({ shape, seats, links, faults }: Plan): string {
  const buffers = links.map(
    ({ from, to, topology, maxSize, maxBytes, item, lock }) =>
      `${from} → ${to} by ${lock === null ? '' : 'locked '}${topology} of ${maxSize} × ${item} in ${showBytes(maxBytes)}`,
  );
  return `${shape} of ${seats.length} threads, with ${faults.join(', ') || 'no faults'}: ${buffers.join('; ')}`;
}

/** The items that one seat posts to one link. They are numbered from 0. */
export interface Stream {
  readonly seat: number;
  readonly link: number;
}

export function streamsOf({ links }: Pick<Plan, 'links'>): Stream[] {
  return links.flatMap(({ from }, link) => from.map((seat) => ({ seat, link })));
}
