/** Accounts for every item of a round, once its threads have stopped. */
import {
  type CutFetch,
  type CutPost,
  type Ledger,
  NO_ID,
  numberOf,
  SeatWord,
  streamOf,
  StreamWord,
} from './ledger.ts';
import { type Plan, type Stream, streamsOf } from './plan.ts';
import { emptyTally, type Tally } from './tally.ts';

export interface Deaths {
  readonly posts: CutPost[];
  readonly fetches: CutFetch[];
}

type Links = Pick<Plan, 'links'>;
type Item = readonly [stream: number, number: number];

/** For each stream, whether each of its items was fetched. */
function readLogs(logs: readonly Int32Array[], accepted: readonly number[], tally: Tally): Uint8Array[] {
  const seen = accepted.map((count) => new Uint8Array(count));
  for (const log of logs) {
    const last = accepted.map(() => -1);
    for (const id of log) {
      if (id === NO_ID) continue;
      const [stream, number] = [streamOf(id), numberOf(id)];
      // One that is out of range was refused, and so would have been posted again.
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

/** Whether an item was at the head of its buffer at some time during the fetch, as far as the logs can tell (LEDGER-3). */
function windowOf(
  cut: CutFetch,
  { links }: Links,
  streams: readonly Stream[],
  logs: readonly Int32Array[],
): (item: Item) => boolean {
  const floors = streams.map(() => -1);
  const ceilings = streams.map(({ link }, stream) =>
    links[link].to.includes(cut.seat) ? cut.offered[stream] : 0,
  );
  logs.forEach((log, seat) =>
    log.forEach((id, at) => {
      if (id === NO_ID) return;
      const stream = streamOf(id);
      if (at < cut.before[seat]) floors[stream] = Math.max(floors[stream], numberOf(id));
      else if (at >= cut.after[seat]) ceilings[stream] = Math.min(ceilings[stream], numberOf(id));
    }),
  );
  return ([stream, number]) => number > floors[stream] && number < ceilings[stream];
}

/** The most items that can each be given to a fetch whose window they are in, with none given more than it could take. */
function countInHand(
  missing: readonly Item[],
  fetches: readonly { most: number; covers(item: Item): boolean }[],
): number {
  const hands = fetches.map((): Item[] => []);
  // A full hand makes room if one of its items can move to another.
  const place = (item: Item, tried: Set<number>): boolean =>
    fetches.some(({ most, covers }, at) => {
      if (tried.has(at) || !covers(item)) return false;
      tried.add(at);
      const hand = hands[at];
      const slot = hand.length < most ? hand.length : hand.findIndex((other) => place(other, tried));
      if (slot >= 0) hand[slot] = item;
      return slot >= 0;
    });
  return missing.filter((item) => place(item, new Set())).length;
}

/** If the round was `abandoned`, what comes after the last item fetched from a stream may still be in its buffer. */
export function audit(plan: Links, ledger: Ledger, deaths: Deaths, abandoned: boolean): Tally {
  const tally = emptyTally();
  const streams = streamsOf(plan);
  const seats = Array.from(
    { length: 1 + Math.max(...plan.links.flatMap(({ to }) => to)) },
    (_, seat) => seat,
  );
  const total = (word: SeatWord): number => seats.reduce((sum, seat) => sum + ledger.ofSeat(seat, word), 0);
  const logs = seats.map((seat) => ledger.logOf(seat).subarray(0, ledger.ofSeat(seat, SeatWord.LOGGED)));
  const accepted = streams.map((_, stream) => ledger.ofStream(stream, StreamWord.ACCEPTED));
  const seen = readLogs(logs, accepted, tally);

  // A batch goes in one by one, so only what follows the last of it to arrive may never have been posted.
  const IN_DOUBT = 2;
  for (const { stream, from, to } of deaths.posts) {
    const doubt = from + seen[stream].subarray(from, to).lastIndexOf(1) + 1;
    seen[stream].fill(IN_DOUBT, doubt, to);
    tally.inHand.posting += to - doubt;
  }
  const missing: Item[] = [];
  seen.forEach((marks, stream) => {
    const due = abandoned ? marks.subarray(0, marks.lastIndexOf(1) + 1) : marks;
    for (let at = -1; (at = due.indexOf(0, at + 1)) >= 0;) missing.push([stream, at]);
  });
  if (missing.length > 0) {
    const fetches = deaths.fetches.map((cut) => ({
      most: cut.most,
      covers: windowOf(cut, plan, streams, logs),
    }));
    tally.inHand.fetching = countInHand(missing, fetches);
  }

  return {
    ...tally,
    operations: total(SeatWord.CALLS),
    items: {
      posted: accepted.reduce((sum, count) => sum + count, -tally.inHand.posting),
      fetched: total(SeatWord.LOGGED),
    },
    cutShort: {
      interrupted: total(SeatWord.INTERRUPTED),
      timedOut: total(SeatWord.TIMED_OUT),
      aborted: total(SeatWord.ABORTED),
    },
    lost: missing.length - tally.inHand.fetching,
    torn: total(SeatWord.TORN),
  };
}
