// Compiled against the built declarations, and never run.
import {
  AbsoluteTime,
  AsyncEventHandler,
  attach,
  BoundAsyncEventHandler,
  codecs,
  currentSignal,
  dump,
  type DumpedThread,
  LayeredSync,
  Lock,
  ManualClock,
  ObservableSync,
  Synchronized,
  type Sync,
  OneShotTimer,
  onThreadEnd,
  PeriodicParameters,
  PeriodicTimer,
  registerHappening,
  RelativeTime,
  type Schedulable,
  Scheduler,
  pipeline,
  RealtimeThread,
  RTEvent,
  RTEventBuffer,
  select,
  share,
  task,
} from 'escapement';
import { typeOf } from './type-of.js';

const produce = task(import.meta.url, async (out: RTEventBuffer<number>, count: number) => out.offer(count));
const length = task(import.meta.url, (line: string) => line.length);
const scale = task(import.meta.url, async (n: number, factor: number) => n * factor);
const digits = task(import.meta.url, function* (n: number) {
  yield* String(n);
});
const constant = task(import.meta.url, () => 1n);

const numbers = new RTEventBuffer(8, { codec: codecs.f64 });
const points = new RTEventBuffer(8, { codec: codecs.struct({ id: 'u64', x: 'f32', on: 'bool' }) });
const events = new RTEventBuffer<RTEvent<string>>();

typeOf(length('still callable')).is<number>(true);
typeOf(numbers.tryFetch()).is<number | null>(true);
typeOf(points.fetch()).is<{ id: bigint; x: number; on: boolean }>(true);
typeOf(events.fetch().data).is<string>(true);
typeOf(select([numbers, events]).item).is<number | RTEvent<string>>(true);
typeOf(attach(share({ numbers })).numbers).is<RTEventBuffer<number>>(true);
typeOf(new RealtimeThread(produce, { args: [numbers, 5], closes: [numbers] }).start().join()).is<boolean>(
  true,
);
typeOf(new RealtimeThread(constant).joinAsync()).is<Promise<bigint>>(true);
typeOf(new RealtimeThread(task.from<(a: string) => Date>('file:///a.js'), { args: ['a'] }).join()).is<Date>(
  true,
);
typeOf(
  pipeline(['a'])
    .map(length)
    .map(scale, { args: [2] })
    .filter(constant)
    .flatMap(digits)
    .toArray(),
).is<Promise<string[]>>(true);
typeOf(
  pipeline(numbers)
    .map(task.from('file:///a.js'))
    .reduce((all) => all + '.', ''),
).is<Promise<string>>(true);
export const mixed: RealtimeThread[] = [
  new RealtimeThread(constant),
  new RealtimeThread(length, { args: ['a'] }),
];

// @ts-expect-error A plain function is not a task.
new RealtimeThread(() => 1);
// @ts-expect-error The task needs arguments.
new RealtimeThread(produce);
// @ts-expect-error The count is a number.
new RealtimeThread(produce, { args: [numbers, '5'] });
// @ts-expect-error The buffer holds other items.
new RealtimeThread(produce, { args: [events, 5] });
// @ts-expect-error The buffer holds numbers.
numbers.post('1');
// @ts-expect-error The codec carries strings.
new RTEventBuffer<number>(8, { codec: codecs.string });
// @ts-expect-error The task takes strings.
pipeline([1]).map(length);
// @ts-expect-error The task needs a factor.
pipeline([1]).map(scale);
// @ts-expect-error The factor is a number.
pipeline([1]).map(scale, { args: ['2'] });
// @ts-expect-error A number is not iterable.
pipeline(['a']).flatMap(length);

const handler = new AsyncEventHandler(produce, {
  args: [numbers, 1],
  release: new PeriodicParameters(new RelativeTime(5)),
});
export const handlers: AsyncEventHandler[] = [
  handler,
  new BoundAsyncEventHandler(constant),
  AsyncEventHandler.local(() => {}),
];
export const schedulables: Schedulable[] = [handler, new RealtimeThread(constant, { priority: 20 })];
const timer = new PeriodicTimer(null, 5, new ManualClock(), handler);
typeOf(timer.start()).is<PeriodicTimer>(true);
typeOf(timer.createReleaseParameters()).is<PeriodicParameters>(true);
typeOf(timer.getFireTime().subtract(new AbsoluteTime())).is<RelativeTime>(true);
typeOf(handler.getStats().lateness.p99).is<number>(true);
registerHappening('warning', process, 'warning');
registerHappening('abort', AbortSignal.abort(), 'abort');

export class Fifo extends Scheduler {
  getPolicyName = (): string => 'FIFO';
  computeExecutionEligibility = (schedulable: Schedulable): number => schedulable.getPriority();
  isFeasible = (): boolean => this.getFeasibilitySet().length < 3;
}

// @ts-expect-error The task needs arguments.
new AsyncEventHandler(produce);
// @ts-expect-error The count is a number.
new BoundAsyncEventHandler(produce, { args: [numbers, '5'] });
// @ts-expect-error A function is not a handler.
new OneShotTimer(5, () => {});
// @ts-expect-error A timeout is a duration, not a point in time.
numbers.tryFetch(new AbsoluteTime());
// @ts-expect-error Two points in time cannot be added.
new AbsoluteTime().add(new AbsoluteTime());

const lock: Synchronized.Lock = new Synchronized.Lock();
const observable = new ObservableSync('name');
export const syncs: Sync[] = [lock, new LayeredSync(observable, lock)];
export const locked = [new RTEventBuffer<number>(8, lock), new RTEventBuffer(8, { lock, codec: codecs.f64 })];
typeOf(lock.run(() => 1)).is<number>(true);
typeOf(new Lock().runAsync(async () => 'a')).is<Promise<string>>(true);
observable.attach({ onAcquire: (name, { thread }) => [typeOf(name).is<string>(true), thread.getPriority()] });

// @ts-expect-error A buffer's lock is a Lock.
new RTEventBuffer(8, { lock: observable });

const [dumped] = dump().threads;
typeOf(dumped).is<DumpedThread>(true);
typeOf(dumped.waits[0].holder?.name).is<string | undefined>(true);
// @ts-expect-error There is no such kind of wait.
export const misspelt = dumped.waits.filter(({ kind }) => kind === 'locks');

typeOf(currentSignal()).is<AbortSignal>(true);
onThreadEnd(async () => {});
// @ts-expect-error A clean-up gets no arguments.
onThreadEnd((error: Error) => error);
pipeline([1], { grace: new RelativeTime(50, 0) });
// @ts-expect-error A grace is a duration.
pipeline([1], { grace: '1s' });
