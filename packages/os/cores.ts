/** How many cores this process can keep busy. Node follows affinity, but a quota only from 22.12, and only the nearest. */
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

/** Gives a file's text, or '' if there is none. */
export type Read = (path: string) => string;

function readOrNothing(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Where a container usually sees its own group. This stands in when there is no /proc to say. */
const USUAL_FOLDERS = ['/sys/fs/cgroup', '/sys/fs/cgroup/cpu'];

/** The folders of this process's groups that can limit CPU time, and of those above them. See proc(5) and cgroups(7). */
function groupFolders(read: Read): string[] {
  const groups = [...read('/proc/self/cgroup').matchAll(/^\d+:([^:]*):(.*)$/gm)];
  if (groups.length === 0) return USUAL_FOLDERS;
  const unescape = (path: string): string =>
    path.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
  const hasCpu = (list: string): boolean => list.split(',').includes('cpu');
  const mounts = read('/proc/self/mountinfo').matchAll(
    /^\S+ \S+ \S+ (\S+) (\S+) .*? - cgroup(2?) \S+ (\S+)$/gm,
  );
  return [...mounts].flatMap(([, root, mountPoint, unified, options]) => {
    const group = groups.find(([, list]) => (unified ? list === '' : hasCpu(list) && hasCpu(options)));
    if (group === undefined) return [];
    const steps = posix.relative(unescape(root), group[2]).split('/').filter(Boolean);
    const depth = steps[0] === '..' ? 0 : steps.length;
    return Array.from({ length: depth + 1 }, (_, i) =>
      posix.join(unescape(mountPoint), ...steps.slice(0, i)),
    );
  });
}

/** In cores; Infinity if there is none. */
export function cpuQuota(read: Read): number {
  const quotas = groupFolders(read).map((folder) => {
    const text =
      read(`${folder}/cpu.max`) ||
      `${read(`${folder}/cpu.cfs_quota_us`)} ${read(`${folder}/cpu.cfs_period_us`)}`;
    const [quota, period] = text.trim().split(/\s+/).map(Number);
    return quota / period;
  });
  return Math.min(...quotas.filter((cores) => cores > 0));
}

let quota: number | undefined;

/** A fraction of a core is rounded down, as Node rounds it. */
export function availableCores(): number {
  quota ??= process.platform === 'linux' ? cpuQuota(readOrNothing) : Infinity;
  return Math.max(Math.min(availableParallelism(), Math.floor(quota)), 1);
}
