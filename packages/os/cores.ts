/**
 * Counts the cores that this process can keep busy. Node's `availableParallelism` follows CPU affinity, but it follows
 * a cgroup's CPU quota only from Node 22.12, and then only the quota of the process's own cgroup.
 */
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

/** Returns a file's text, or '' if the file cannot be read. */
export type Read = (path: string) => string;

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Where a container usually sees its own cgroup. These folders are used when /proc is not available. */
const USUAL_FOLDERS = ['/sys/fs/cgroup', '/sys/fs/cgroup/cpu'];

/** The folders of this process's cgroups that can limit CPU time, and of their ancestors. See proc(5) and cgroups(7). */
function cgroupFolders(read: Read): string[] {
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

/** The lowest CPU quota that applies to this process, in cores, or Infinity if there is no quota. */
export function cpuQuota(read: Read): number {
  const quotas = cgroupFolders(read).map((folder) => {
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
  quota ??= process.platform === 'linux' ? cpuQuota(readOrEmpty) : Infinity;
  return Math.max(Math.min(availableParallelism(), Math.floor(quota)), 1);
}
