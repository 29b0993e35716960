/** Finds where in the code a step was made, for the trace. */
import { basename } from 'node:path';
import { isOwnCall } from '../../base/index.ts';

/** The atomics module's functions, which only forward an access. */
const ATOMIC_WRAPPERS = /^(load|store|cas|exchange|add|setBits|clearBits|wait|waitAsync|notify)(Big)?\d*$/;

function stack(above: object): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const trace: { stack?: NodeJS.CallSite[] } = {};
  try {
    Object.assign(Error, { stackTraceLimit: 64, prepareStackTrace: (_: unknown, calls: unknown) => calls });
    Error.captureStackTrace(trace, above as () => void);
    return trace.stack!;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

function nameOf(site: NodeJS.CallSite): string {
  const [type, name] = [site.isToplevel() ? null : site.getTypeName(), site.getFunctionName()];
  return name !== null && type !== null && type !== 'Object' ? `${type}.${name}` : (name ?? '');
}

/** Returns the package's function that made the step, and the user's call that led to it. Either may be empty. */
export function callSitesOf(operation: object): [inner: string, call: string] {
  const sites = stack(operation).filter(
    (site) => !site.getFileName()?.startsWith('node:') && site.getFileName(),
  );
  const depth = sites.findIndex((site) => !isOwnCall(site));
  const own = (depth < 0 ? sites : sites.slice(0, depth)).filter((site) => site.getFunctionName() !== null);
  const inner = own.find((site) => !ATOMIC_WRAPPERS.test(site.getFunctionName()!));
  if (depth < 0) return [inner ? nameOf(inner) : '', ''];
  const place = `${decodeURIComponent(basename(sites[depth].getFileName()!))}:${sites[depth].getLineNumber()}`;
  const called = own.at(-1)?.getFunctionName();
  return [inner ? nameOf(inner) : '', called ? `${called}() at ${place}` : place];
}
