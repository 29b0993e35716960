// An HTTP server that draws the Mandelbrot set on a pool, so that a slow page holds up no other request.
// After a build: node build/examples/render-server/main.js [--port 8080] [--workers N] [--max-queue 32] [--timeout 10000]
// Then open /?title=Seahorses&x=-0.745&y=0.11&width=0.03&iterations=2000, or /stats.
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { Pool, QueueFullError, TimeoutError } from 'escapement';
import { render, type View } from './render.ts';

const DEFAULT_VIEW: View = { x: -0.5, y: 0, width: 3, iterations: 200 };
const DRAIN_MS = 30_000;

const { values: flags } = parseArgs({
  options: {
    port: { type: 'string', default: '8080' },
    workers: { type: 'string' },
    'max-queue': { type: 'string', default: '32' },
    timeout: { type: 'string', default: '10000' },
  },
});

const pool = new Pool({
  name: 'render',
  workers: flags.workers === undefined ? undefined : Number(flags.workers),
  maxQueue: Number(flags['max-queue']),
});

/** In the header `Priority: u=N` of RFC 9218, 0 is the most urgent, 7 the least, and 3 the default. */
function priorityOf({ headers }: IncomingMessage): number {
  const urgency = /\bu=([0-7])\b/.exec(String(headers.priority))?.[1] ?? 3;
  return 20 - Number(urgency);
}

type Reply = [status: number, body: string, type?: string];

async function replyTo(request: IncomingMessage, signal: AbortSignal): Promise<Reply> {
  const url = URL.parse(request.url!, 'http://localhost');
  if (url?.pathname === '/stats') return [200, JSON.stringify(pool.stats()), 'application/json'];
  if (url?.pathname !== '/') return [404, 'There is no such page.'];

  const view = { ...DEFAULT_VIEW };
  for (const name of ['x', 'y', 'width', 'iterations'] as const) {
    view[name] = Number(url.searchParams.get(name) || view[name]);
    if (!Number.isFinite(view[name])) return [400, `${name} must be a number.`];
  }
  const title = url.searchParams.get('title') ?? 'The Mandelbrot set';
  const options = { signal, priority: priorityOf(request), timeout: Number(flags.timeout) };
  try {
    return [200, await pool.run(render, [title, view], options), 'text/html'];
  } catch (error) {
    if (error instanceof QueueFullError) return [503, 'The server is busy. Try again soon.'];
    if (error instanceof TimeoutError) return [422, 'That view takes too long. Ask for fewer iterations.'];
    if (!signal.aborted) console.error(error);
    return [500, 'The page could not be drawn.'];
  }
}

const server = createServer(async (request, response) => {
  const clientGone = new AbortController();
  response.on('close', () => clientGone.abort());
  const [status, body, type = 'text/plain'] = await replyTo(request, clientGone.signal);
  if (status === 503) response.setHeader('Retry-After', 1);
  if (!server.listening) response.setHeader('Connection', 'close'); // An idle connection would hold up the drain.
  response.writeHead(status, { 'Content-Type': `${type}; charset=utf-8` }).end(body);
});

await pool.ready(render);
await once(server.listen(Number(flags.port), '127.0.0.1'), 'listening');
const terminated = once(process, 'SIGTERM');
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

await terminated;
server.close();
console.log('Finishing the requests in progress.');
setTimeout(() => server.closeAllConnections(), DRAIN_MS).unref(); // Closing a connection cancels its call.
await once(server, 'close');
await pool.close();
