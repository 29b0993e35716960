// Our side of each case: what runs on the other thread.
import { type RTEventBuffer, task } from 'escapement';
import { type Message, messageFor } from './message.ts';

/** Each order is a number of items to post. */
export const postNumbers = task(
  import.meta.url,
  (orders: RTEventBuffer<number>, out: RTEventBuffer<number>) => {
    for (const count of orders) for (let i = 0; i < count; i++) out.post(i + 0.5);
  },
);

export const postMessages = task(
  import.meta.url,
  (orders: RTEventBuffer<number>, out: RTEventBuffer<Message>) => {
    for (const count of orders) for (let i = 0; i < count; i++) out.post(messageFor(i));
  },
);

export const echo = task(import.meta.url, (pings: RTEventBuffer<number>, pongs: RTEventBuffer<number>) => {
  for (const ping of pings) pongs.post(ping + 0.5);
});

export const addHalf = task(import.meta.url, (n: number) => n + 0.5);
