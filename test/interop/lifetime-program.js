// In each step, only a stream's wait keeps the process alive until an unref'd timer has fired.
import { finished } from 'node:stream/promises';
import { RTEventBuffer } from 'escapement';
import { toReadable, toReadableStream, toWritable, toWritableStream } from 'escapement/interop';

const buffer = new RTEventBuffer(1);
const keepOpen = { keepOpen: true };
const later = (action) => setTimeout(action, 10).unref();

later(() => buffer.post('Node read'));
console.log(...(await toReadable(buffer, keepOpen).take(1).toArray()));

later(() => buffer.post('Web read'));
console.log((await toReadableStream(buffer, keepOpen).getReader().read()).value);

buffer.post('full');
later(() => buffer.fetch());
await finished(toWritable(buffer, keepOpen).end('Node wrote'));

later(() => console.log(buffer.fetch()));
await toWritableStream(buffer, keepOpen).getWriter().write('Web wrote');
console.log(buffer.fetch());

// These streams are never ended, and must not keep the process alive.
for (const make of [toReadable, toReadableStream, toWritable, toWritableStream]) make(buffer);
const flowing = toReadable(buffer).resume();
setTimeout(() => flowing.pause(), 10);
