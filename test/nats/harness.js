// Brokers, servers and gates for the tests, all on free loopback ports.
import { createHook } from 'node:async_hooks';
import { spawn } from 'node:child_process';
import { EventEmitter, on, once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import ava from 'ava';
import { natsServer } from '../../build/native-free-bench/nats/binary.js';
import { root } from '../support/helpers.js';

export const CLI = join(root, JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).bin.escapement);
export const TASKS = join(root, 'test/nats/tasks.js');

/** A test that needs a broker. */
export function test(title, body) {
  if (natsServer !== undefined) ava.serial(title, body);
  else if (process.env.REQUIRE_NATS)
    ava.serial(title, (t) => t.fail('REQUIRE_NATS is set, and there is no nats-server.'));
  else ava.serial.skip(`${title} (skipped: install nats-server)`, body);
}

const running = new Set();
const connections = [];
const folders = [];

function cleanUp() {
  for (const child of running) child.kill('SIGKILL');
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
process.on('exit', cleanUp);
// This is how AVA ends a file that has timed out.
process.once('SIGTERM', () => (cleanUp(), process.kill(process.pid, 'SIGTERM')));
ava.after.always(async () => {
  await Promise.all(connections.map((connection) => connection.close()));
  await Promise.all([...running].map((child) => child.kill('SIGKILL') && once(child, 'close')));
});

/** `inProject` lets the files in it import 'escapement'. */
export function scratch(inProject = false) {
  folders.push(mkdtempSync(join(inProject ? join(root, 'build') : tmpdir(), 'escapement-nats-')));
  return folders.at(-1);
}

/** Starts a process, and collects its stdout and stderr together. `ended` resolves with its exit code or its signal. */
export function launch(command, args, options) {
  const child = spawn(command, args, { cwd: root, ...options });
  const changes = new EventEmitter();
  const handle = {
    pid: child.pid,
    output: '',
    ended: once(child, 'close').then(([code, signal]) => signal ?? code),
    kill: (signal = 'SIGKILL') => (child.kill(signal), handle.ended),
    async says(pattern) {
      while (!pattern.test(handle.output)) {
        if (!running.has(child)) throw new Error(`It ended without saying ${pattern}:\n${handle.output}`);
        await once(changes, 'change');
      }
      return pattern.exec(handle.output);
    },
  };
  running.add(child);
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => changes.emit('change', (handle.output += chunk)));
  child.on('close', () => changes.emit('change', running.delete(child)));
  return handle;
}

export async function startBroker(flags = ['-js']) {
  const start = async (port, store) => {
    const handle = launch(natsServer, ['-a', '127.0.0.1', '-p', port, '-sd', store, ...flags]);
    return [handle, (await handle.says(/client connections on 127.0.0.1:(\d+).*Server is ready/s))[1]];
  };
  const store = scratch();
  let [handle, port] = await start('-1', store);
  let admin;
  const broker = {
    url: `nats://127.0.0.1:${port}`,
    kill: (signal) => handle.kill(signal),
    async restart({ wiped = false } = {}) {
      await handle.kill();
      [handle] = await start(port, wiped ? scratch() : store);
    },
    /** The test's own connection. */
    async admin() {
      admin ??= await connect({ servers: broker.url, reconnect: false });
      if (admin.isClosed()) admin = await connect({ servers: broker.url, reconnect: false });
      connections.push(admin);
      return { connection: admin, manager: await jetstreamManager(admin) };
    },
    /** The number of messages in all streams. */
    async stored() {
      const streams = await (await broker.admin()).manager.streams.list().next();
      return streams.reduce((sum, { state }) => sum + state.messages, 0);
    },
    /**
     * Waits until the streams hold `count` messages. It polls, because a broker sends no event when it stores or
     * expires a message.
     */
    async holds(count) {
      while ((await broker.stored()) !== count) await setTimeout(20);
    },
    async serve(flags = [], { module = TASKS, url = broker.url, ...options } = {}) {
      const server = launch(
        process.execPath,
        [CLI, 'serve', module, '--nats', url, '--workers=1', ...flags],
        options,
      );
      await server.says(/^Serving /m);
      return server;
    },
  };
  return broker;
}

/** Returns a function that calls `make` on first use, and caches the result. */
export function shared(make) {
  let made;
  return () => (made ??= make());
}

export async function listen(t, onSocket) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    onSocket?.(socket);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return { server, port: server.address().port };
}

export async function closedPort(t) {
  const { server, port } = await listen(t);
  await once(server.close(), 'close');
  return port;
}

/**
 * Opens a gate: a socket at which tasks wait until the test releases them. A visit's `ended` resolves when its task has
 * continued or been terminated.
 */
export async function openGate(t) {
  const emitter = new EventEmitter();
  const arrivals = on(emitter, 'visit');
  const visits = [];
  const { port } = await listen(t, (socket) =>
    socket.once('data', (data) => {
      const ended = new Promise((resolve) => socket.on('close', resolve));
      visits.push({ ...JSON.parse(data), ended, release: (word = 'go') => socket.write(word) });
      emitter.emit('visit', visits.at(-1));
    }),
  );
  return { port, visits, next: async () => (await arrivals.next()).value[0] };
}

/**
 * Takes over the clock of the next run, which counts time in ticks of `tickMs`. The returned function makes one tick,
 * and resolves once the client has all the answers to that tick's requests, however long they take.
 */
export async function takeClock(t, broker, tickMs) {
  const { connection } = await broker.admin();
  const subscription = connection.subscribe('escapement.servers.*');
  const rollMessages = subscription[Symbol.asyncIterator]();
  await connection.flush();
  let tick;
  // Escapement keeps the `setInterval` that it found when it was loaded, so an async hook catches the timer as it is
  // created.
  const init = (_id, type, _trigger, timer) => {
    if (type === 'Timeout' && timer._repeat === tickMs)
      [tick, timer._onTimeout] = [timer._onTimeout, () => {}];
  };
  const hook = createHook({ init }).enable();
  t.teardown(() => (hook.disable(), subscription.unsubscribe()));
  const settle = async () => {
    const { reply } = (await rollMessages.next()).value;
    if (reply) await catchUp(connection, reply); // A message with no reply subject is the run's 'end'.
  };
  let started;
  return async () => {
    await (started ??= settle());
    tick();
    await settle();
  };
}

/**
 * Makes two round trips to the client of a run. After them, the client and the broker have each acted on everything
 * that the other had sent.
 */
export async function catchUp(connection, runSubject) {
  const check = Buffer.from('\x01\x10\0\0\0{"type":"check"}');
  for (let trips = 0; trips < 2; trips++)
    await connection.request(runSubject.replace(/\w+$/, 'none'), check, { timeout: 60_000 });
}

/** Resolves with the next warning that has that code. */
export async function warning(code) {
  for await (const [each] of on(process, 'warning')) if (each.code === code) return each;
}

// Tests ask for the warnings that they expect, so Node need not print them.
process.removeAllListeners('warning');
