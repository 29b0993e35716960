// Connecting: options, the serve command, credentials, a missing client library, broker or server, and the manual's
// programs.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { nkeys } from '@nats-io/transport-node';
import ava from 'ava';
import { pipeline, task } from 'escapement';
import * as api from 'escapement/nats';
import { programsOf } from '../support/docs/programs.js';
import { checkProgram, writeProgram } from '../support/docs/runner.js';
import { rejection, root, run } from '../support/helpers.js';
import {
  CLI,
  closedPort,
  listen,
  scratch,
  shared,
  startBroker,
  takeClock,
  TASKS,
  test,
  warning,
} from './harness.js';

const { nats } = api;
const echo = task.from(TASKS, 'echo');
const sharedBroker = shared(startBroker);
const echoThrough = (options, source = [1], signal = undefined) =>
  pipeline(source, { signal })
    .map(echo, { on: nats(options) })
    .toArray();
const serve = (...args) => run(process.execPath, [CLI, 'serve', ...args]);

ava.serial(
  'nats() is the one export, and bad options are refused at once, without showing a password',
  (t) => {
    t.deepEqual(Object.keys(api), ['nats']);
    for (const [options, message] of [
      [undefined, /names the broker/],
      [{}, /servers must be a URL/],
      [{ servers: [] }, /servers must be a URL/],
      [{ servers: 'ws://me:secret@host' }, /not 'ws:\/\/…@host'/],
      [{ servers: 'host', namespace: 1 }, /namespace must be a string/],
      [{ servers: 'host', giveUpAfter: 0 }, /giveUpAfter must be above 0/],
    ])
      t.throws(() => nats(options), { message });
    for (const servers of [
      new URL('nats://me:secret@host'),
      ['nats://me:secret@host', undefined],
      'nats://me:secret,x@host',
      ...[...',/?#'].map((character) => `nats://secret${character}x@host`),
    ])
      t.notRegex(t.throws(() => nats({ servers }), { name: 'TypeError' }).message, /secret/);
    t.notThrows(() => nats({ servers: 'me:secret@a:1, b, nats://me:secret@c/', name: 'client' }));
    for (const misspelled of ['nameSpace', 'giveupAfter', 'retries'])
      t.throws(() => nats({ servers: 'a:1', [misspelled]: 1 }), { message: /has no option/ });
    t.throws(() => pipeline([]).map(echo, { on: { servers: 'host' } }), {
      message: /on must come from nats\(\)/,
    });
  },
);

ava.serial("the published types do not import the NATS client's types", (t) => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const files = new Set([join(root, exports['./nats'].import.types)]);
  for (const file of files) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/(?:from |import\()['"](.*?)['"]/g)) {
      t.false(path.startsWith('@nats-io'), file);
      if (path.startsWith('.')) files.add(join(dirname(file), path.replace(/\.[jt]s$/, '.d.ts')));
    }
  }
  t.true(files.size > 3);
});

ava.serial('without the client, the error names the command that installs it', async (t) => {
  const folder = scratch();
  for (const part of ['package.json', 'dist'])
    cpSync(join(root, part), join(folder, part), {
      recursive: true,
      filter: (file) => !/(\.map|types)$/.test(file),
    });
  const program = `import { pipeline, task } from 'escapement';
    import { nats } from 'escapement/nats';
    const on = nats({ servers: '127.0.0.1:${await closedPort(t)}' });
    await pipeline([1]).map(task.from('/tasks.js'), { on }).toArray().catch((e) => console.log(e.code, e.message));`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', program], { cwd: folder });
  t.regex(
    stdout,
    /^ERR_NATS_CLIENT .* npm install @nats-io\/transport-node@3\.4 @nats-io\/jetstream@3\.4\n$/,
  );
});

ava.serial(
  'a broker that refuses, hangs up or says nothing is a clear error, and no socket is left open',
  async (t) => {
    const closings = [];
    const silent = await listen(t, (socket) => closings.push(once(socket.resume(), 'close')));
    const hangsUp = await listen(t, (socket) => socket.end());
    for (const [port, timeout] of [[await closedPort(t)], [hangsUp.port], [silent.port, 50]]) {
      const error = await rejection(echoThrough({ servers: `nats://me:secret@127.0.0.1:${port}`, timeout }));
      t.like(error, { code: 'ERR_NATS_BROKER', stage: 0, index: undefined });
      t.regex(error.message, new RegExp(`^Cannot connect to the NATS broker at 127.0.0.1:${port}: \\w`));
    }

    const [controller, warned] = [new AbortController(), warning('ESCAPEMENT_NATS_BROKER')];
    const servers = `127.0.0.1:${hangsUp.port}`;
    const waiting = rejection(echoThrough({ servers, waitOnFirstConnect: true }, [1], controller.signal));
    t.regex((await warned).message, /Cannot connect.*The pipeline waits/);
    const dialled = once(silent.server, 'connection');
    const dialling = rejection(
      echoThrough({ servers: `127.0.0.1:${silent.port}`, timeout: 1e6 }, [1], controller.signal),
    );
    await dialled;
    controller.abort('Enough.');
    t.deepEqual([await waiting, await dialling], ['Enough.', 'Enough.']);
    await Promise.all(closings);
  },
);

ava.serial('escapement serve exits with 2 if it is misused, and with 1 if it cannot serve', async (t) => {
  const folder = scratch();
  writeFileSync(join(folder, 'plain.mjs'), 'export const plain = () => 0;');
  writeFileSync(join(folder, 'throws.mjs'), 'throw new Error("Broken.");');
  const url = `--nats=127.0.0.1:${await closedPort(t)}`;
  for (const [args, code, pattern] of [
    [[TASKS], 2, /^Name the broker/],
    [['missing.js', url], 2, /^There is no module "missing.js"/],
    [[TASKS, url, '--workers=0'], 2, /^--workers must be/],
    [[join(folder, 'plain.mjs'), url, '--workers=1'], 1, /exports no task/],
    [[join(folder, 'throws.mjs'), url, '--workers=1'], 1, /Error: Broken.\n.*throws.mjs/],
    [[TASKS, url, '--workers=1'], 1, /^escapement serve: Cannot connect to the NATS broker.*\n$/],
  ]) {
    const result = await serve(...args);
    t.like(result, { code, stdout: '' });
    t.regex(result.stderr, pattern);
  }
});

test('a broker without JetStream, and one that goes away, are clear errors', async (t) => {
  const plain = await startBroker([]);
  t.regex((await rejection(echoThrough({ servers: plain.url }))).message, /Cannot use JetStream.*-js/);

  const broker = await startBroker();
  const { connection } = await broker.admin();
  const rollMessages = connection.subscribe('escapement.servers.*')[Symbol.asyncIterator]();
  const killed = rollMessages.next().then(() => broker.kill());
  await connection.flush();
  const idle = () => ({ [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) });
  const warned = warning('ESCAPEMENT_NATS_BROKER');
  const error = await rejection(echoThrough({ servers: broker.url, giveUpAfter: 400 }, idle()));
  t.like(error, { code: 'ERR_NATS_BROKER', stage: 0 });
  t.regex(error.message, /no answer from the NATS broker.*has waited 400 ms/);
  t.regex((await warned).message, /no answer from the NATS broker.*waits for up to 400 ms/);
  await killed;
});

test('with nobody serving the task, a pipeline warns and then fails', async (t) => {
  const broker = await sharedBroker();
  const warned = warning('ESCAPEMENT_NATS_UNSERVED');
  const tick = await takeClock(t, broker, 125);
  const failure = rejection(echoThrough({ servers: broker.url, namespace: 'empty', giveUpAfter: 1000 }));
  for (let ticks = 0; ticks < 8; ticks++) await tick();
  tick().catch(() => {}); // The client is gone before this one settles.
  const error = await failure;
  t.like(error, { code: 'ERR_NATS_UNSERVED', stage: 0 });
  for (const { message } of [error, await warned])
    t.regex(message, /Nobody serves the task "echo" in the namespace "empty".*escapement serve/);
  t.is(await broker.stored(), 0);
});

test('TLS, logins and permissions pass through, for a client and for a server', async (t) => {
  const folder = scratch();
  const [cert, key, config] = ['cert.pem', 'key.pem', 'broker.conf'].map((name) => join(folder, name));
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 1 -addext';
  const names = 'subjectAltName=IP:127.0.0.1,DNS:localhost';
  execFileSync('openssl', [...request.split(' '), names, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  const allow = '["escapement.>", "$JS.API.>", "$JS.ACK.>", "_INBOX.>"]';
  writeFileSync(
    config,
    `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}", verify: true, timeout: 60 }
    authorization { timeout: 60, users: [
      { user: me, password: "p@ss", permissions: { publish: ${allow}, subscribe: ${allow} } }
      { user: barred, password: x, permissions: { publish: { deny: "escapement.>" } } }
    ] }`,
  );
  const broker = await startBroker(['-js', '-c', config]);
  const env = { ...process.env, NATS_USER: 'me', NATS_PASSWORD: 'p@ss' };
  await broker.serve(['--tls-ca', cert, '--tls-cert', cert, '--tls-key', key], { env });

  const [servers, tls] = [broker.url, { caFile: cert, certFile: cert, keyFile: key }];
  t.deepEqual(await echoThrough({ servers, tls, user: 'me', pass: 'p@ss' }), [1]);
  t.deepEqual(await echoThrough({ servers: servers.replace('nats://', 'tls://me:p%40ss@'), tls }), [1]);
  for (const [options, pattern] of [
    [{ servers, tls, user: 'me', pass: 'wrong' }, /Authorization Violation/],
    [{ servers, user: 'me', pass: 'p@ss' }, /certificate/],
    [{ servers, tls, user: 'barred', pass: 'x' }, /Permissions Violation.*Allow this user/],
    [{ servers: (await sharedBroker()).url.replace('nats:', 'tls:') }, /does not support 'tls'/],
  ])
    t.regex((await rejection(echoThrough(options))).message, pattern);
});

ava.serial('a server signs in with its credentials file', async (t) => {
  const [user, creds] = [nkeys.createUser(), join(scratch(), 'user.creds')];
  const block = (title, text) => `-----BEGIN ${title}-----\n${text}\n------END ${title}------\n\n`;
  writeFileSync(
    creds,
    block('NATS USER JWT', 'a.b.c') + block('USER NKEY SEED', Buffer.from(user.getSeed())),
  );
  let received = '';
  const { port } = await listen(t, (socket) => {
    socket.write('INFO {"version":"2.9.10","proto":1,"nonce":"sign me"}\r\n');
    socket.on(
      'data',
      (data) => (received += data).includes('PING') && socket.end("-ERR 'Authorization Violation'\r\n"),
    );
  });
  t.is((await serve(TASKS, `--nats=127.0.0.1:${port}`, '--workers=1', '--creds', creds)).code, 1);
  const { jwt, sig } = JSON.parse(/CONNECT (.*)/.exec(received)[1]);
  t.is(jwt, 'a.b.c');
  t.true(user.verify(Buffer.from('sign me'), Buffer.from(sig, 'base64')));
});

test('a server whose module has changed stops, rather than mix two versions', async (t) => {
  const [broker, module] = [await sharedBroker(), join(scratch(true), 'tasks.cjs')];
  const write = (code) =>
    writeFileSync(module, `exports.echo = require('escapement').task(__filename, ${code});`);
  write('() => process.exit()');
  const server = await broker.serve(['--namespace=edited'], { module });
  write('() => 0');
  const [on, controller] = [nats({ servers: broker.url, namespace: 'edited' }), new AbortController()];
  const results = pipeline([1], { signal: controller.signal }).map(echo, { on, retries: 1 }).toArray();
  t.is(await server.ended, 1);
  t.regex(server.output, /have changed since this server started/);
  controller.abort('Enough.');
  t.is(await rejection(results), 'Enough.');
});

test("the manual's programs print what it says", async (t) => {
  const broker = await sharedBroker();
  const page = readFileSync(join(root, 'docs/nats.md'), 'utf8').replaceAll(
    'nats://127.0.0.1:4222',
    broker.url,
  );
  const programs = programsOf('docs/nats.md', page);
  t.true(programs.length > 0);
  for (const program of programs) {
    t.true(program.files[0].text.includes(broker.url));
    await broker.serve([], { module: 'tasks.mjs', cwd: writeProgram(t, program) });
    await checkProgram(t, program);
  }
});
