/** The assumptions that a feasibility report lists. Each sentence follows the words "It assumes that". */
import { quote } from '../../base/index.ts';
import { availableCores, OsMode, osMode, Priority } from '../../os/index.ts';
import { RecordKind } from '../state/layout.ts';
import type { Snapshot, SnapshotMember } from './snapshot.ts';

const MAX_NAMES = 5;

function priorityAssumption(members: readonly SnapshotMember[]): string | false {
  const mode = osMode();
  if (mode === OsMode.OFF)
    return 'Running jobs share the cores in any order, since priorities do not reach the OS here. They only order waiting handlers.';
  const nice =
    'A nice value only gives a larger share, so a less urgent job can still delay a more urgent one.';
  if (mode === OsMode.AUTO)
    return `The OS keeps strictly to priorities, which needs osPriority: 'fifo'. ${nice}`;
  const ordinary = new Set(
    members.map(({ osPriority }) => osPriority).filter((osPriority) => osPriority <= Priority.NORM),
  );
  return (
    ordinary.size > 1 &&
    `The OS keeps strictly to priorities of ${Priority.NORM} and below, which are not real-time even under 'fifo'. ${nice}`
  );
}

export function assumptionsOf(
  { members, platform }: Snapshot,
  measured: boolean,
  membersOfOtherSets: number,
): string[] {
  const listing = (assumption: string, applies: (member: SnapshotMember) => boolean): string | false => {
    const names = members.filter(applies).map(({ name }) => quote(name));
    const more = names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : '';
    return names.length > 0 && `${assumption}: ${names.slice(0, MAX_NAMES).join(', ')}${more}.`;
  };
  const isHandler = ({ kind }: SnapshotMember): boolean => kind <= RecordKind.LOCAL;
  return [
    priorityAssumption(members),
    measured
      ? 'No job costs more than the most that has been seen. Where no cost is set, only a sample of jobs is measured.'
      : 'No job uses more CPU time than its cost.',
    'No job blocks or awaits, for a lock, a buffer or anything else.',
    'Waking a thread, starting a lane and collecting garbage take no time beyond the costs.',
    membersOfOtherSets === 0
      ? 'Nothing outside the set uses the cores or the lanes.'
      : `Nothing outside the set uses the cores or the lanes, although the sets of other schedulers have ${membersOfOtherSets} more.`,
    platform.cores > availableCores() &&
      `There are ${platform.cores} cores, as configured. This process can use ${availableCores()}.`,
    platform.order === 'unknown' &&
      "Waiting handlers start in any order, since this policy's is not known. Its own isFeasible() may know better.",
    listing(
      'These take no time and their deadlines are not checked, having no cost',
      ({ cost, group }) => cost === 0n && group === null,
    ),
    measured &&
      listing(
        'These keep to the cost that is set, none having been seen',
        (each) => !each.measured && each.cost > 0n,
      ),
    listing(
      'These are fired at most once in a period',
      (each) => isHandler(each) && each.release === RecordKind.PERIODIC,
    ),
    listing(
      'These are never fired sooner than their minimum inter-arrival time allows',
      ({ release }) => release === RecordKind.SPORADIC,
    ),
    listing(
      'These call checkpoint() often enough for their group to hold them',
      ({ cost, group }) => cost === 0n && group !== null,
    ),
    listing("These are not released before their group's start", ({ groupHasStart }) => groupHasStart),
    listing('The event loops of these have nothing else to do', ({ runsOn }) => runsOn === 'loop'),
  ].filter((assumption) => assumption !== false);
}
