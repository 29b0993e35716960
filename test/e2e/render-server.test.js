import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { root, test } from '../support/harness.js';

/** This page holds its worker until it is cancelled. */
const ENDLESS = '/?iterations=1e15';
const QUICK = '/?iterations=20';

/** Starts the example with one worker, on a free port. */
async function startServer(t, ...flags) {
  const args = ['--port=0', '--workers=1', '--timeout=Infinity', ...flags];
  const child = spawn(process.execPath, ['build/examples/render-server/main.js', ...args], { cwd: root });
  t.timeout(150_000); // Unlike AVA's watchdog, this lets the teardown end the server.
  t.teardown(() => child.kill('SIGKILL'));
  const exited = Promise.all([once(child, 'exit'), text(child.stderr)]).then(([[code, signal], stderr]) => ({
    code: code ?? signal,
    stderr,
  }));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextLine = async () => (await lines.next()).value ?? Promise.reject(new Error((await exited).stderr));
  const port = Number(/:(\d+)$/.exec(await nextLine())[1]);

  async function request(path, options) {
    const [response] = await once(get({ host: '127.0.0.1', port, path, ...options }), 'response');
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  }

  return {
    request,
    exited,
    /** Requests the endless page, and returns a function that hangs up. */
    hold() {
      const controller = new AbortController();
      request(ENDLESS, { signal: controller.signal }).catch(() => {});
      return () => controller.abort();
    },
    /** Resolves with the pool's stats once they have these values. */
    async reaches(expected) {
      for (;;) {
        const stats = JSON.parse((await request('/stats')).body);
        if (Object.entries(expected).every(([name, value]) => stats[name] === value)) return stats;
      }
    },
    /** Resolves once the server has stopped listening. */
    async terminate() {
      child.kill('SIGTERM');
      await nextLine();
    },
  };
}

test("it draws the set, escapes the user's title, and refuses bad requests", async (t) => {
  const { request } = await startServer(t);
  const { status, headers, body } = await request(`/?title=${encodeURIComponent(`</title><b a="'">&é`)}`);
  const title = '&#60;/title&#62;&#60;b a=&#34;&#39;&#34;&#62;&#38;é';
  t.deepEqual([status, headers['content-type']], [200, 'text/html; charset=utf-8']);
  t.true(body.includes(`<title>${title}</title>\n<h1>${title}</h1>`));
  // On the real axis the set runs from -2 to 0.25, which are columns 0 and 180 of the middle row.
  const middleRow = [...body.matchAll(/M(\d+) 120H[^>]*fill="(\w+)/g)].map(([, x, fill]) => `${x} ${fill}`);
  t.deepEqual(middleRow.slice(0, 2), ['0 black', '181 hsl']);

  t.like(await request('/?width=wide'), { status: 400, body: 'width must be a number.' });
  for (const path of ['/other', '//']) t.like(await request(path), { status: 404 });
});

test('a full queue gives 503, and a client that goes away gives up its place or its worker', async (t) => {
  const { request, hold, reaches, terminate, exited } = await startServer(t, '--max-queue=1');
  const hangUpRunning = hold();
  await reaches({ busy: 1 });
  const hangUpWaiting = hold();
  await reaches({ queued: 1 });
  t.like(await request(QUICK), { status: 503, headers: { 'retry-after': '1' } });

  hangUpWaiting();
  await reaches({ queued: 0 });
  hangUpRunning();
  await reaches({ busy: 0 });
  t.like(await request(QUICK), { status: 200 });
  t.like(await reaches({}), { failed: 2, replaced: 0 });
  await terminate();
  t.deepEqual(await exited, { code: 0, stderr: '' });
});

test('an urgent request passes one that came before it', async (t) => {
  const { request, hold, reaches } = await startServer(t);
  const hangUp = hold();
  await reaches({ busy: 1 });
  hold(); // If this request started first, the urgent one would never start.
  await reaches({ queued: 1 });
  const urgent = request(QUICK, { headers: { priority: 'u=0, i' } });
  await reaches({ queued: 2 });
  hangUp();
  t.like(await urgent, { status: 200 });
});

test('a page that takes too long is refused', async (t) => {
  const { request } = await startServer(t, '--timeout=10');
  t.like(await request(ENDLESS), { status: 422 });
});

test('after SIGTERM it takes no connections, answers the requests that it has, and exits', async (t) => {
  const { request, hold, reaches, terminate, exited } = await startServer(t);
  const hangUp = hold();
  await reaches({ busy: 1 });
  const waiting = request(QUICK);
  await reaches({ queued: 1 });
  await terminate();
  await t.throwsAsync(request(QUICK, { agent: false }), { code: 'ECONNREFUSED' });
  hangUp();
  t.like(await waiting, { status: 200, headers: { connection: 'close' } });
  t.deepEqual(await exited, { code: 0, stderr: '' });
});
