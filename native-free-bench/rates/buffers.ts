// Our side of the cases with two threads. Each has a loop of its own, as a program would.
import { type BufferOptions, codecs, RealtimeThread, RTEventBuffer, type Task } from 'escapement';
import type { Side } from '../measure.ts';
import {
  BATCH,
  BLOCK_BYTES,
  isBlock,
  type Message,
  type Point,
  POINT_FIELDS,
  countCorrectInBatch,
  SLOTS,
  valueOf,
  valueOfPoint,
} from './items.ts';
import {
  echo,
  type Numbers,
  postBatches,
  postBlocks,
  postMessages,
  postNumbers,
  postPoints,
} from './tasks.ts';

export type Topology = NonNullable<BufferOptions<number>['topology']>;

export function numberBuffer(topology: Topology = 'spsc', slots = SLOTS): Numbers {
  return new RTEventBuffer(slots, { topology, codec: codecs.f64 });
}

type ServerTask<T extends NonNullable<unknown>> = Task<[Numbers, RTEventBuffer<T>], void>;

function withServer<T extends NonNullable<unknown>>(
  server: ServerTask<T>,
  input: Numbers,
  out: RTEventBuffer<T>,
  run: Side['run'],
): Side {
  const thread = new RealtimeThread(server, { args: [input, out], closes: [out] }).start();
  return { run, close: () => (input.close(), thread.joinAsync()) };
}

function withProducer<T extends NonNullable<unknown>>(
  producer: ServerTask<T>,
  out: RTEventBuffer<T>,
  drain: Side['run'],
): Side {
  const requests = new RTEventBuffer<number>();
  return withServer(producer, requests, out, (count) => (requests.post(count), drain(count)));
}

export function numbers(topology: Topology, slots = SLOTS): Side {
  const out = numberBuffer(topology, slots);
  return withProducer(postNumbers, out, (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) if (out.fetch() === i + 0.5) correct++;
    return correct;
  });
}

export function batches(): Side {
  const [out, batch] = [numberBuffer(), new Float64Array(BATCH)];
  return withProducer(postBatches, out, (count) => {
    let correct = 0;
    for (let i = 0, length; i < count; i += length)
      correct += countCorrectInBatch(batch, (length = out.fetchInto(batch)), i);
    return correct;
  });
}

export function messages(topology: Topology): Side {
  const out = new RTEventBuffer<Message>(SLOTS, { topology });
  return withProducer(postMessages, out, (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) if (valueOf(out.fetch()) === i + 0.5) correct++;
    return correct;
  });
}

export function points(): Side {
  const out = new RTEventBuffer<Point>(SLOTS, { topology: 'spsc', codec: codecs.struct(POINT_FIELDS) });
  return withProducer(postPoints, out, (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) if (valueOfPoint(out.fetch()) === i + 0.5) correct++;
    return correct;
  });
}

const blockBuffer = (): RTEventBuffer<Uint8Array> =>
  new RTEventBuffer(SLOTS, { topology: 'spsc', codec: codecs.bytes });

export function blocksInto(): Side {
  const [out, block] = [blockBuffer(), new Uint8Array(BLOCK_BYTES)];
  return withProducer(postBlocks, out, (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) if (out.fetchInto(block) === BLOCK_BYTES && isBlock(block, i)) correct++;
    return correct;
  });
}

export function blocks(): Side {
  const out = blockBuffer();
  return withProducer(postBlocks, out, (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) if (isBlock(out.fetch(), i)) correct++;
    return correct;
  });
}

export function roundTrips(): Side {
  const [pings, pongs] = [numberBuffer(), numberBuffer()];
  return withServer(echo, pings, pongs, (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) {
      pings.post(i);
      if (pongs.fetch() === i + 0.5) correct++;
    }
    return correct;
  });
}

export function asyncRoundTrips(): Side {
  const [pings, pongs] = [numberBuffer(), numberBuffer()];
  return withServer(echo, pings, pongs, async (count) => {
    let correct = 0;
    for (let i = 0; i < count; i++) {
      await pings.postAsync(i);
      if ((await pongs.fetchAsync()) === i + 0.5) correct++;
    }
    return correct;
  });
}
