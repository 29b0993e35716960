// The rates, with their peers and targets. A target is the least ratio of our rate to the peer's.
import type { Case, Peer } from '../measure.ts';
import { independentThreads } from '../peers/independent.ts';
import { memcpy } from '../peers/memcpy.ts';
import { channelOf, needsNewerNode } from '../peers/channel.ts';
import { cRing, javaQueue, needsCc, needsJava } from '../peers/native.ts';
import { comlink, piscina, tinypool, untunedPiscina } from '../peers/pools.ts';
import type { PortJob } from '../peers/post-message-worker.ts';
import { postMessages } from '../peers/post-message.ts';
import { ringbuf } from '../peers/ringbuf.ts';
import { handlerRuns } from '../scheduling/handler-runs.ts';
import { bareLocking, locking } from '../sync/uncontended.ts';
import {
  asyncRoundTrips,
  batches,
  blocks,
  blocksInto,
  messages,
  numbers,
  points,
  roundTrips,
} from './buffers.ts';
import { coldStarts } from './cold-start.ts';
import { manyToMany } from './many-to-many.ts';
import { BATCH } from './items.ts';
import { shortTasks, trivialTasks } from './pipelines.ts';

type Targets = Pick<Peer, 'must' | 'aim'>;

const postMessageByEvent = (job: PortJob, targets: Targets): Peer => ({
  name: 'postMessage',
  start: () => postMessages(job, 'event'),
  ...targets,
});

const postMessagePeers = (job: PortJob, targets: Targets): Peer[] => [
  postMessageByEvent(job, targets),
  {
    name: 'postMessage, polled',
    start: () => postMessages(job === 'echo' ? 'polledEcho' : job, 'poll'),
    ...targets,
  },
];

const java = (aim: number): Peer => ({
  name: 'ArrayBlockingQueue',
  start: javaQueue,
  skipReason: needsJava,
  aim,
});

const c = (mode: Parameters<typeof cRing>[0], aim?: number): Peer => ({
  name: 'C ring',
  start: () => cRing(mode),
  skipReason: needsCc,
  aim,
});

const channel = (kind: Parameters<typeof channelOf>[0]): Peer => ({
  name: 'multithreading',
  start: () => channelOf(kind),
  skipReason: needsNewerNode,
});

const blockPeers: Peer[] = [
  ...postMessagePeers('blocks', { must: 1.5 }),
  { name: 'memcpy', start: memcpy, aim: 0.5 },
];

export const cases: Case[] = [
  {
    name: 'SPSC f64',
    ours: () => numbers('spsc'),
    peers: [
      ...postMessagePeers('numbers', { must: 20 }),
      { name: 'ringbuf.js', start: () => ringbuf(1), must: 2.5 },
      java(3),
      c('single'),
    ],
  },
  {
    name: 'MPMC f64',
    ours: () => numbers('mpmc'),
    peers: [...postMessagePeers('numbers', { must: 6 }), java(1), channel('numbers')],
  },
  {
    name: 'Batches of 256',
    ours: batches,
    peers: [{ name: 'ringbuf.js', start: () => ringbuf(BATCH), must: 1 }, c('batches', 1)],
  },
  {
    name: 'Small object',
    ours: () => messages('mpmc'),
    peers: [...postMessagePeers('messages', { must: 4, aim: 10 }), channel('messages')],
  },
  {
    name: 'Small object, SPSC',
    ours: () => messages('spsc'),
    peers: postMessagePeers('messages', { must: 4, aim: 10 }),
  },
  { name: 'Four-field struct', ours: points, peers: postMessagePeers('points', { must: 15, aim: 30 }) },
  { name: '64 KiB, fetchInto()', unit: 'blocks', ours: blocksInto, peers: blockPeers },
  { name: '64 KiB, fetch()', unit: 'blocks', ours: blocks, peers: blockPeers },
  {
    name: 'Round trip, blocking',
    unit: 'time',
    ours: roundTrips,
    peers: [...postMessagePeers('echo', { must: 25 }), c('echo', 0.5)],
  },
  {
    name: 'Round trip, async',
    unit: 'time',
    ours: asyncRoundTrips,
    peers: [
      postMessageByEvent('echo', { must: 2, aim: 5 }),
      // Only the worker polls, since the caller has to leave its event loop free.
      { name: 'postMessage, polled', start: () => postMessages('polledEcho', 'event'), must: 2, aim: 5 },
    ],
  },
  {
    name: 'MPMC, 4 to 4',
    ours: () => manyToMany(4),
    peers: [{ name: 'our 1 to 1', start: () => manyToMany(1), must: 0.5, aim: 1 }],
  },
  {
    name: 'One core, rate',
    oneCore: true,
    ours: () => numbers('spsc'),
    peers: postMessagePeers('numbers', { must: 1, aim: 5 }),
  },
  // There is no polled peer here: on one core, a thread that polls for an answer only delays the thread that sends it.
  {
    name: 'One core, round trip',
    oneCore: true,
    unit: 'time',
    ours: roundTrips,
    peers: [postMessageByEvent('echo', { must: 1 })],
  },
  {
    name: 'Pipeline, trivial task',
    ours: trivialTasks,
    peers: Object.entries({ piscina, tinypool, comlink }).map(([name, start]) => ({
      name,
      start,
      must: 25,
      aim: 100,
    })),
  },
  {
    name: 'Pipeline, 50 µs tasks',
    ours: shortTasks,
    peers: [{ name: 'independent threads', start: independentThreads, must: 0.85, aim: 0.95 }],
  },
  {
    name: 'Cold start',
    unit: 'time',
    ours: () => coldStarts(new URL('./cold-pipeline.js', import.meta.url)),
    peers: [
      {
        name: 'piscina',
        start: () => coldStarts(new URL('../peers/cold-piscina.js', import.meta.url)),
        must: 0.5,
        aim: 1,
      },
    ],
  },
  {
    name: 'Runs of 100 handlers',
    ours: handlerRuns,
    peers: [
      { name: 'piscina, untuned', start: untunedPiscina, must: 20 },
      { name: 'piscina', start: piscina, must: 20 },
    ],
  },
  {
    name: 'Lock, uncontended',
    ours: locking,
    peers: [{ name: 'CAS and store', start: bareLocking, must: 0.5 }],
  },
];
