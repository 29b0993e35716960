/** How times and the real-time clock cross threads. */
import {
  AbsoluteTime,
  bindClock,
  boundClock,
  checkClock,
  type HighResolutionTime,
  nanosOf,
  RealtimeClock,
  realtimeClock,
  RelativeTime,
} from '../base/index.ts';
import { defineKind } from './classes.ts';

defineKind({
  name: 'RealtimeClock',
  base: RealtimeClock,
  live: false,
  pack: () => undefined,
  create: () => realtimeClock,
});

for (const [name, base] of Object.entries({ RelativeTime, AbsoluteTime })) {
  defineKind<HighResolutionTime, bigint>({
    name,
    base,
    live: false,
    pack: nanosOf,
    create: (ns, subclass) => Reflect.construct(base, [0, ns], subclass ?? base),
    contents: boundClock,
    fill: (time, clock) => bindClock(time, clock === null ? null : checkClock(clock)),
  });
}
