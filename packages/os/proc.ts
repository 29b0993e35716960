/**
 * Reads what Linux reports about a thread in /proc. On other systems, and without /proc, each function returns a value
 * that means "unknown".
 */
import { openSync, readFileSync, readlinkSync, readSync, writeFileSync } from 'node:fs';

let ownId: number | undefined;

/** This thread's id in the OS, or 0 if it is unknown. */
export function osThread(): number {
  if (ownId !== undefined) return ownId;
  try {
    // If /proc belongs to another PID namespace, its ids would name different threads in system calls.
    const [pid, , tid] = process.platform === 'linux' ? readlinkSync('/proc/thread-self').split('/') : [];
    return (ownId = Number(pid) === process.pid ? Number(tid) : 0);
  } catch {
    return (ownId = 0);
  }
}

function readThreadFile(tid: number, file: string): string {
  try {
    return tid === 0 ? '' : readFileSync(`/proc/self/task/${tid}/${file}`, 'latin1');
  } catch {
    return ''; // The thread has ended.
  }
}

/** Another thread's CPU time, or NaN if it is unknown. While that thread runs, the figure lags by up to a kernel tick. */
export function cpuNsOf(tid: number): number {
  return parseInt(readThreadFile(tid, 'schedstat'));
}

/** A field of a thread's `stat` file, by its number in proc(5). Field 2 is the thread's name, which may hold any character. */
function statField(tid: number, field: number): string | undefined {
  const stat = readThreadFile(tid, 'stat');
  return stat === '' ? undefined : stat.slice(stat.lastIndexOf(')') + 2).split(' ')[field - 3];
}

/** Whether a thread is waiting for something other than a core, or undefined if that is unknown. */
export function isSleeping(tid: number): boolean | undefined {
  const state = statField(tid, 3);
  return state === undefined ? undefined : state !== 'R';
}

export function isRealtime(tid: number): boolean {
  return Number(statField(tid, 40)) > 0;
}

const [SPACE, ZERO] = Buffer.from(' 0');
let readCpu: (() => number) | undefined;

function cpuReader(): () => number {
  try {
    const fd = openSync(`/proc/self/task/${osThread()}/schedstat`, 'r');
    const bytes = Buffer.alloc(64);
    const read = (): number => {
      process.cpuUsage(); // This makes the kernel bring the thread's own figure up to date.
      let ns = 0;
      for (let i = 0, size = readSync(fd, bytes, 0, bytes.length, 0); i < size && bytes[i] !== SPACE; i++)
        ns = 10 * ns + bytes[i] - ZERO;
      return ns;
    };
    if (read() > 0) return read;
  } catch {
    // Fall back on Node's coarser figure, if this version of Node has one.
  }
  const usage = Reflect.get(process, 'threadCpuUsage') as typeof process.cpuUsage | undefined;
  return () => {
    const { user, system } = usage?.() ?? { user: NaN, system: NaN };
    return 1000 * (user + system);
  };
}

/** This thread's CPU time, or NaN if it is unknown. */
export function ownCpuNs(): number {
  return (readCpu ??= cpuReader())();
}

/** Asks Linux not to delay this thread's timed wake-ups. By default Linux delays them by up to 50 µs, to save power. */
export function minimizeTimerSlack(): void {
  try {
    if (osThread() !== 0) writeFileSync(`/proc/${osThread()}/timerslack_ns`, '1');
  } catch {
    // The slack stays as it was, so a timed wait learns to wake earlier and spin longer.
  }
}
