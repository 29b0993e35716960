/**
 * The plan of a buffer round, which depends only on the seed, the round's number and the allowed faults. A _participant_ is a
 * producer, a consumer or both. One thread runs it at a time, and a replacement takes over if that thread is killed. A
 * _link_ is a buffer between participants. Links lead only to later participants, so a plan cannot deadlock, and a
 * round that stops making progress has found a bug.
 */
import { showBytes } from '../../base/index.ts';
import { FETCHES, type FetchName, type PostName, POSTS, SELECTS } from './calls.ts';
import { type Fault, FAULTS } from './faults.ts';
import { ITEM_KINDS, type ItemName, MAX_CONTENT_BYTES, OVERHEAD_BYTES } from './items.ts';
import { MAX_SEED, Random } from './random.ts';
import type { RoundPlan } from './round.ts';

export interface Link {
  readonly from: readonly number[];
  readonly to: readonly number[];
  readonly topology: 'spsc' | 'mpmc';
  readonly maxSize: number;
  readonly maxBytes: number;
  readonly item: ItemName;
  /** The most bytes of content in an item whose size varies. */
  readonly maxContentBytes: number;
  /** Links with the same number share a Lock. */
  readonly lock: number | null;
  /**
   * If true, the first producer to finish closes the buffer while the others may still be posting. Otherwise the last
   * producer closes the buffer, once it is empty.
   */
  readonly closesEarly: boolean;
}

export interface ParticipantPlan {
  readonly posts: readonly PostName[];
  readonly fetches: readonly FetchName[];
  /** The most items in one of the participant's batches. */
  readonly batch: number;
  /** Whether the participant holds the buffer's lock around each blocking call. */
  readonly holdsLock: boolean;
}

export interface Plan extends RoundPlan {
  readonly shape: string;
  readonly participants: readonly ParticipantPlan[];
  readonly links: readonly Link[];
}

type Ends = [from: number[], to: number[]];

function range(first: number, count: number): number[] {
  return Array.from({ length: count }, (_, i) => first + i);
}

/** Rows of participants, with a link from each row to the next. */
function rows(...widths: number[]): Ends[] {
  const startOf = (row: number): number => widths.slice(0, row).reduce((sum, width) => sum + width, 0);
  return widths
    .slice(1)
    .map((width, row) => [range(startOf(row), widths[row]), range(startOf(row + 1), width)]);
}

/** No shape has more than MAX_PARTICIPANTS participants or MAX_STREAMS streams. */
const SHAPES: Record<string, (random: Random) => Ends[]> = {
  pair: () => rows(1, 1),
  crowd: (random) => rows(random.between(1, 4), random.between(2, 4)),
  funnel: (random) => rows(random.between(2, 5), 1),
  chain: (random) => rows(...range(0, random.between(3, 4)).map(() => random.between(1, 2))),
  'fan-in'(random) {
    const [sources, sinks] = [random.between(2, 4), random.between(1, 2)];
    return range(0, sources).map((source) => [[source], range(sources, sinks)]);
  },
  'fan-out': (random) => range(1, random.between(2, 4)).map((sink) => [[0], [sink]]),
  diamond(random) {
    const middle = range(1, random.between(2, 3));
    return middle.flatMap((participant): Ends[] => [
      [[0], [participant]],
      [[participant], [middle.length + 1]],
    ]);
  },
  mesh: (random) =>
    range(1, random.between(3, 5)).map((participant, _, all) => [
      random.some(range(0, participant), 0.3),
      [participant, ...all.filter((later) => later > participant && random.chance(0.3))],
    ]),
};

const CAPACITIES = [1, 1, 2, 3, 7, 16, 64, 65, 129, 500, 1024, 1024, 4096, 8193];
const CONTENT_BYTES = [12, 300, 300, 5000, 40_000, 140_000, MAX_CONTENT_BYTES];
const AMPLE_BYTES = 4 * 2 ** 20;

function planLink(random: Random, [from, to]: Ends, locks: number): Link {
  const maxContentBytes = random.pick(CONTENT_BYTES);
  const tightBytes = Math.floor((maxContentBytes + OVERHEAD_BYTES) * (1 + 3 * random.next() ** 2));
  return {
    from,
    to,
    topology: from.length === 1 && to.length === 1 && random.chance(0.75) ? 'spsc' : 'mpmc',
    maxSize: random.pick(CAPACITIES),
    maxBytes: random.chance(0.4) ? tightBytes : AMPLE_BYTES,
    item: random.pick(Object.keys(ITEM_KINDS) as ItemName[]),
    maxContentBytes,
    lock: locks > 0 && random.chance(0.75) ? random.between(1, locks) : null,
    closesEarly: random.chance(0.25),
  };
}

function planParticipant(random: Random, inputs: readonly Link[]): ParticipantPlan {
  const numeric = inputs.every(({ item }) => item === 'f64' || item === 'i32');
  const fetches = (Object.keys(FETCHES) as FetchName[]).filter((name) => numeric || name !== 'fetchInto');
  const variety = random.pick([0, 0.2, 1]);
  return {
    posts: random.some(Object.keys(POSTS) as PostName[], variety),
    fetches: random.some(inputs.length > 1 ? SELECTS : fetches, variety),
    batch: random.pick([2, 5, 32, 300]),
    holdsLock: random.chance(0.3),
  };
}

/**
 * A round gets a random subset of the `allowed` faults. Each fault wakes a thread, so only a round with no faults can
 * reveal every lost wake-up.
 */
export function planRound(seed: number, round: number, allowed: readonly Fault[]): Plan {
  const random = new Random(seed, round);
  const shape = random.pick(Object.keys(SHAPES));
  const locks = random.pick([0, 0, 0, 0, 0, 0, 1, 2]);
  const links = SHAPES[shape](random).map((ends) => planLink(random, ends, locks));
  const participants = range(0, 1 + Math.max(...links.flatMap(({ to }) => to))).map((participant) =>
    planParticipant(
      random,
      links.filter(({ to }) => to.includes(participant)),
    ),
  );
  const faults = FAULTS.filter(
    (fault) => random.chance(fault === 'kill' ? 0.4 : 0.6) && allowed.includes(fault),
  );
  const [injectingMs, faultFreeMs] = [random.between(50, 500), random.between(20, 100)];
  return { seed: random.between(0, MAX_SEED), shape, participants, links, faults, injectingMs, faultFreeMs };
}

export function describePlan({ shape, participants, links, faults }: Plan): string {
  const buffers = links.map(
    ({ from, to, topology, maxSize, maxBytes, item, lock }) =>
      `${from} → ${to} by ${lock === null ? '' : 'locked '}${topology} of ${maxSize} × ${item} in ${showBytes(maxBytes)}`,
  );
  return `${shape} of ${participants.length} threads, with ${faults.join(', ') || 'no faults'}: ${buffers.join('; ')}`;
}

/** The items that one participant posts to one link. They are numbered from 0. */
export interface Stream {
  readonly participant: number;
  readonly link: number;
}

export function streamsOf({ links }: Pick<Plan, 'links'>): Stream[] {
  return links.flatMap(({ from }, link) => from.map((participant) => ({ participant, link })));
}
