/** Checks a round's history for lost, duplicated, reordered and torn items, once the round's threads have stopped. */
import {
  type CrashedFetch,
  type CrashedPost,
  type History,
  NO_ID,
  numberOf,
  ParticipantWord,
  streamOf,
  StreamWord,
} from './history.ts';
import { type Plan, type Stream, streamsOf } from './plan.ts';
import { emptyTally, type Tally } from './tally.ts';

export interface Deaths {
  readonly posts: CrashedPost[];
  readonly fetches: CrashedFetch[];
}

type Links = Pick<Plan, 'links'>;
type Item = readonly [stream: number, number: number];

/** Returns, for each stream, whether each of its items was fetched. Counts duplicated and reordered items in `tally`. */
function readLogs(logs: readonly Int32Array[], accepted: readonly number[], tally: Tally): Uint8Array[] {
  const seen = accepted.map((count) => new Uint8Array(count));
  for (const log of logs) {
    const last = accepted.map(() => -1);
    for (const id of log) {
      if (id === NO_ID) continue;
      const [stream, number] = [streamOf(id), numberOf(id)];
      // A number beyond the accepted ones belongs to a refused post. The producer would have posted that item again, so
      // it counts as a duplicate.
      if (seen[stream][number] !== 0) {
        tally.duplicated++;
        continue;
      }
      seen[stream][number] = 1;
      if (number < last[stream]) tally.reordered++;
      last[stream] = number;
    }
  }
  return seen;
}

/**
 * Returns a test of whether an item can have been at the head of its buffer during the crashed fetch, as far as the
 * logs can tell (HISTORY-3).
 */
function windowOf(
  fetch: CrashedFetch,
  { links }: Links,
  streams: readonly Stream[],
  logs: readonly Int32Array[],
): (item: Item) => boolean {
  const floors = streams.map(() => -1);
  const ceilings = streams.map(({ link }, stream) =>
    links[link].to.includes(fetch.participant) ? fetch.offered[stream] : 0,
  );
  logs.forEach((log, participant) =>
    log.forEach((id, at) => {
      if (id === NO_ID) return;
      const stream = streamOf(id);
      if (at < fetch.before[participant]) floors[stream] = Math.max(floors[stream], numberOf(id));
      else if (at >= fetch.after[participant]) ceilings[stream] = Math.min(ceilings[stream], numberOf(id));
    }),
  );
  return ([stream, number]) => number > floors[stream] && number < ceilings[stream];
}

/**
 * Returns how many missing items the crashed fetches can explain. This is a maximum bipartite matching: an item can be
 * assigned to a fetch whose window covers it, and a fetch can be assigned at most `maxItems` items.
 */
function countInHand(
  missing: readonly Item[],
  fetches: readonly { maxItems: number; covers(item: Item): boolean }[],
): number {
  const assigned = fetches.map((): Item[] => []);
  // A fetch that is full can take the item if one of its items can move to another fetch.
  const place = (item: Item, tried: Set<number>): boolean =>
    fetches.some(({ maxItems, covers }, at) => {
      if (tried.has(at) || !covers(item)) return false;
      tried.add(at);
      const items = assigned[at];
      const position =
        items.length < maxItems ? items.length : items.findIndex((other) => place(other, tried));
      if (position >= 0) items[position] = item;
      return position >= 0;
    });
  return missing.filter((item) => place(item, new Set())).length;
}

/**
 * If the round was `abandoned`, the items after the last one fetched from a stream may still be in the buffer, so they
 * do not count as lost.
 */
export function audit(plan: Links, history: History, deaths: Deaths, abandoned: boolean): Tally {
  const tally = emptyTally();
  const streams = streamsOf(plan);
  const participants = Array.from(
    { length: 1 + Math.max(...plan.links.flatMap(({ to }) => to)) },
    (_, participant) => participant,
  );
  const total = (word: ParticipantWord): number =>
    participants.reduce((sum, participant) => sum + history.ofParticipant(participant, word), 0);
  const logs = participants.map((participant) =>
    history.logOf(participant).subarray(0, history.ofParticipant(participant, ParticipantWord.LOGGED)),
  );
  const accepted = streams.map((_, stream) => history.ofStream(stream, StreamWord.ACCEPTED));
  const seen = readLogs(logs, accepted, tally);

  // A batch is posted one item at a time. So in a crashed post, only the items after the last one that arrived may
  // never have been posted.
  const IN_DOUBT = 2;
  for (const { stream, from, to } of deaths.posts) {
    const firstInDoubt = from + seen[stream].subarray(from, to).lastIndexOf(1) + 1;
    seen[stream].fill(IN_DOUBT, firstInDoubt, to);
    tally.inHand.posting += to - firstInDoubt;
  }
  const missing: Item[] = [];
  seen.forEach((states, stream) => {
    const expected = abandoned ? states.subarray(0, states.lastIndexOf(1) + 1) : states;
    for (let at = -1; (at = expected.indexOf(0, at + 1)) >= 0;) missing.push([stream, at]);
  });
  if (missing.length > 0) {
    const fetches = deaths.fetches.map((fetch) => ({
      maxItems: fetch.maxItems,
      covers: windowOf(fetch, plan, streams, logs),
    }));
    tally.inHand.fetching = countInHand(missing, fetches);
  }

  return {
    ...tally,
    operations: total(ParticipantWord.CALLS),
    items: {
      posted: accepted.reduce((sum, count) => sum + count, -tally.inHand.posting),
      fetched: total(ParticipantWord.LOGGED),
    },
    cutShort: {
      interrupted: total(ParticipantWord.INTERRUPTED),
      timedOut: total(ParticipantWord.TIMED_OUT),
      aborted: total(ParticipantWord.ABORTED),
    },
    lost: missing.length - tally.inHand.fetching,
    torn: total(ParticipantWord.TORN),
  };
}
