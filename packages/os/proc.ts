/** What Linux tells about a thread through /proc. Elsewhere, and without /proc, each function says that it cannot. */
import { openSync, readFileSync, readlinkSync, readSync, writeFileSync } from 'node:fs';

let ownId: number | undefined;

/** This thread's id in the OS; or 0. */
export function osThread(): number {
  if (ownId !== undefined) return ownId;
  try {
    // A /proc of another PID namespace has ids that mean something else to system calls.
    const [pid, , tid] = process.platform === 'linux' ? readlinkSync('/proc/thread-self').split('/') : [];
    return (ownId = Number(pid) === process.pid ? Number(tid) : 0);
  } catch {
    return (ownId = 0);
  }
}

function readAbout(tid: number, file: string): string {
  try {
    return tid === 0 ? '' : readFileSync(`/proc/self/task/${tid}/${file}`, 'latin1');
  } catch {
    return ''; // The thread has ended.
  }
}

/** Another thread's CPU time, which lags by up to a tick of the kernel while it runs; or NaN. */
export function cpuNsOf(tid: number): number {
  return parseInt(readAbout(tid, 'schedstat'));
}

/** A field of a thread's `stat`, by its number in proc(5). The second is the name, which may hold anything. */
function statField(tid: number, field: number): string | undefined {
  const stat = readAbout(tid, 'stat');
  return stat === '' ? undefined : stat.slice(stat.lastIndexOf(')') + 2).split(' ')[field - 3];
}

/** Whether a thread is waiting for something other than a core; undefined if that cannot be told. */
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
    // Node may have a coarser figure.
  }
  const usage = Reflect.get(process, 'threadCpuUsage') as typeof process.cpuUsage | undefined;
  return () => {
    const { user, system } = usage?.() ?? { user: NaN, system: NaN };
    return 1000 * (user + system);
  };
}

/** This thread's CPU time; or NaN. */
export function ownCpuNs(): number {
  return (readCpu ??= cpuReader())();
}

/** Asks Linux not to put this thread's wake-ups off by the usual 50 µs, which it does to save power. */
export function minimizeTimerSlack(): void {
  try {
    if (osThread() !== 0) writeFileSync(`/proc/${osThread()}/timerslack_ns`, '1');
  } catch {
    // It then wakes earlier and spins longer.
  }
}
