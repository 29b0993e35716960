/**
 * Serves a module's tasks: takes items from the tasks' queues while the workers have room, and answers the clients.
 *
 * SERVER-1  The queue that an item came from decides which task runs it. Nothing in a message names code.
 * SERVER-2  The server holds one item for each worker. It prefetches more only while items are so short that the wait
 *           for the next item would be noticeable. If another server is idle, an item that is stuck behind a long item
 *           is returned to the queue.
 * SERVER-3  A draining server opens no new pull, and stops once its last pull and its last held item have ended. Then
 *           its workers run their clean-ups, which only `stop` cuts short.
 */
import { randomBytes } from 'node:crypto';
import { clearInterval, setInterval } from 'node:timers';
import type { Msg } from '@nats-io/transport-node';
import { messageOf, quote, typeError } from '../base/index.ts';
import { Broker, brokerError } from './broker.ts';
import { loadClientLibrary } from './client-library.ts';
import { HeldItem, type ServerContext } from './held-item.ts';
import { ENVELOPE_BYTES, pack, rejectionReasonOf, unpack } from './messages.ts';
import type { ConnectionSettings } from './options.ts';
import { QueueReader } from './queue-reader.ts';
import { ReplyBatcher } from './reply-batcher.ts';
import {
  Ack,
  idOfSubject,
  isRunSubject,
  queueOf,
  runOfSubject,
  runSubject,
  serversSubject,
} from './subjects.ts';
import { Call, WorkerPool } from './worker-pool.ts';

export interface ServerSettings extends ConnectionSettings {
  /** The URL of the module. */
  readonly module: string;
  readonly namespace: string;
  readonly workers: number;
  readonly ackWaitMs: number;
  readonly maxAgeMs: number;
  /** Called when the server starts to take items. */
  onReady(tasks: string[]): void;
  log(line: string): void;
}

/** The most work that is prefetched for each worker (SERVER-2). */
const MAX_PREFETCH = { ms: 40, items: 64 };
/** The fraction of the prefetched items that must be used up before the next pull. */
const REFILL_FRACTION = 0.75;
const STUCK_MS = 200;
const MAX_HEARTBEAT_MS = 1000;
const MAX_SUSPECT_RUNS = 1024;

export class Server {
  /** Resolves when the server has stopped after `drain` or `stop`. Rejects if it cannot start or continue, or if a clean-up fails. */
  readonly ended: Promise<void>;
  readonly #settings: ServerSettings;
  readonly #id = randomBytes(8).toString('hex');
  /** Aborts when the server has drained, or `stop` is called. */
  readonly #stopController = new AbortController();
  #onStopCalled!: () => void;
  /** Resolves when `stop` is called, which may be while a drained server's workers are ending (SERVER-3). */
  readonly #stopCalled = new Promise<void>((resolve) => (this.#onStopCalled = resolve));
  readonly #workerPool: WorkerPool;
  readonly #readers: QueueReader[] = [];
  /** Keyed by each item's subject. */
  readonly #heldItems = new Map<string, HeldItem>();
  readonly #unsubscribes: (() => void)[] = [];
  #context: (ServerContext & { isDraining: boolean }) | undefined;
  #timers: NodeJS.Timeout[] = [];
  #isReady = false;
  #lastLogLine = '';
  #failure: { error: unknown } | null = null;

  constructor(settings: ServerSettings) {
    this.#settings = settings;
    this.ended = new Promise((resolve) =>
      this.#stopController.signal.addEventListener('abort', resolve),
    ).then(() => this.#close());
    this.#workerPool = new WorkerPool(settings.module, settings.workers, {
      // The microtask runs after the item's answer is queued, so that the answer and the next pull go in one write.
      onWorkerFree: () => queueMicrotask(() => this.#pullOrStop()),
      onFailure: (error) => this.#fail(error),
    });
    this.#start().catch((error) => this.#fail(error));
  }

  /** The number of items that the server holds. */
  get heldCount(): number {
    return this.#heldItems.size;
  }

  /** Finishes the held items, runs the workers' clean-ups, and then stops. */
  drain(): void {
    if (!this.#isReady) return this.stop();
    this.#context!.isDraining = true;
    this.#pullOrStop();
  }

  /** Returns the held items to their queues, and stops. */
  stop(): void {
    this.#workerPool.stop();
    this.#onStopCalled();
    this.#stopController.abort();
  }

  #fail(error: unknown): void {
    if (this.#stopController.signal.aborted) return;
    this.#failure = { error };
    this.stop();
  }

  async #close(): Promise<void> {
    this.#timers.forEach(clearInterval);
    for (const stop of this.#unsubscribes) stop();
    for (const heldItem of this.#heldItems.values()) heldItem.returnToQueue('unused');
    this.#context?.replyBatcher.flush();
    await this.#context?.broker.close();
    if (this.#failure !== null) throw this.#failure.error;
    await Promise.race([this.#stopCalled, this.#workerPool.close()]);
  }

  async #start(): Promise<void> {
    const settings = this.#settings;
    const { module, namespace, ackWaitMs } = settings;
    const [tasks] = await Promise.all([this.#workerPool.tasks, loadClientLibrary()]);
    if (tasks.size === 0) {
      const advice = 'Export one: export const work = task(import.meta.url, (item) => …).';
      throw typeError(`${module} exports no task. ${advice}`, 'ERR_NATS_UNSERVED');
    }
    const listener = {
      onConnectionChange: (isUp: boolean) => this.#onConnectionChange(isUp),
      onFailure: this.#fail.bind(this),
    };
    const broker = await Broker.connect(settings, listener, this.#stopController.signal);
    const heartbeatMs = Math.min(ackWaitMs / 4, MAX_HEARTBEAT_MS);
    this.#context = {
      broker,
      replyBatcher: new ReplyBatcher(broker),
      workerPool: this.#workerPool,
      ackWaitMs,
      heartbeatMs,
      isDraining: false,
      suspectRuns: new Set(),
      awaitingStart: new Set(),
      onItemEnded: (heldItem) => this.#onItemEnded(heldItem),
    };
    const events = { onItem: this.#onItem.bind(this), onIdle: () => this.#pullOrStop() };
    for (const task of tasks.keys())
      this.#readers.push(
        new QueueReader(broker, broker.newInbox(settings), task, queueOf(namespace, task), events),
      );
    await Promise.all(this.#readers.map((reader) => this.#repair(reader)));
    for (const { task, queue } of this.#readers)
      this.#unsubscribes.push(
        broker.subscribe(serversSubject(queue), (each) => this.#onClientMessage(each, tasks.get(task)!)),
      );
    await broker.ping();
    if (this.#stopController.signal.aborted) return;
    const returnStuckItems = (): unknown => this.#returnStuckItems().catch(() => {}); // The next check tries again.
    this.#timers = [
      setInterval(() => this.#heartbeat(), heartbeatMs),
      setInterval(returnStuckItems, STUCK_MS),
    ];
    this.#isReady = true;
    this.#pullOrStop();
    settings.onReady([...tasks.keys()]);
  }

  async #repair(reader: QueueReader): Promise<void> {
    try {
      await reader.repair(this.#settings);
    } catch (cause) {
      const { description } = this.#context!.broker;
      throw brokerError(
        `Cannot create the queue of ${quote(reader.task)} on ${description}: ${messageOf(cause)}.`,
        cause,
      );
    }
  }

  /** Pulls if there is room (SERVER-2), or stops the server if it has drained (SERVER-3). */
  #pullOrStop(): void {
    if (!this.#isReady || this.#stopController.signal.aborted) return;
    const { isDraining, awaitingStart, broker, replyBatcher } = this.#context!;
    if (isDraining) {
      if (this.#heldItems.size === 0 && !this.#readers.some(({ isPulling }) => isPulling))
        this.#stopController.abort();
      return;
    }
    const { workers } = this.#settings;
    const prefetch =
      workers * Math.min(Math.floor(MAX_PREFETCH.ms / this.#workerPool.typicalCommandMs), MAX_PREFETCH.items);
    const room = workers + prefetch - this.#workerPool.load - awaitingStart.size;
    if (room <= prefetch * REFILL_FRACTION) return;
    replyBatcher.flush();
    if (broker.isUp) for (const reader of this.#readers) reader.pull(room);
  }

  #onItem(reader: QueueReader, { subject, data, reply }: Msg): void {
    const context = this.#context!;
    const held = this.#heldItems.get(subject);
    if (held !== undefined) return void (held.ackSubject = reply!);
    const run = runOfSubject(subject);
    const clientSubject = run === null ? undefined : runSubject(run, idOfSubject(subject));
    const message = unpack(data);
    if (run === null || message.type !== 'item') {
      this.#refuse(
        clientSubject,
        `An item of ${quote(reader.task)} ${run ? rejectionReasonOf(message) : 'has a bad subject'}.`,
      );
      return context.broker.publish(reply!, Ack.DONE);
    }
    const [item, args] = message.values;
    const maxBytes = context.broker.maxPayload - ENVELOPE_BYTES;
    const request = { task: reader.task, kind: message.kind, item, args, maxBytes }; // SERVER-1
    const call = new Call(request, message.timeout ?? Infinity);
    const origin = { subject, run, clientSubject: clientSubject!, holder: `${this.#id}-${call.id}` };
    const heldItem = new HeldItem(context, origin, reply!, call);
    if (this.#stopController.signal.aborted) return heldItem.returnToQueue('unused');
    this.#heldItems.set(subject, heldItem);
    heldItem.run().catch((error) => this.#fail(error));
  }

  #onItemEnded(heldItem: HeldItem): void {
    this.#heldItems.delete(heldItem.origin.subject);
    this.#pullOrStop();
  }

  #onClientMessage({ data, reply }: Msg, code: string): void {
    const { broker, suspectRuns, isDraining, ackWaitMs } = this.#context!;
    const message = unpack(data);
    if (message.type === 'roll') {
      const { workers } = this.#settings;
      if (!isDraining && isRunSubject(reply))
        broker.publish(reply, pack({ type: 'here', server: this.#id, workers, code, ackWait: ackWaitMs }));
    } else if (message.type === 'end') {
      const ended = [...this.#heldItems.values()].filter(({ origin }) => origin.run === message.run);
      if (ended.length > 0) suspectRuns.add(message.run);
      for (const heldItem of ended.reverse()) heldItem.drop();
    } else this.#refuse(reply, `A message to servers ${rejectionReasonOf(message)}.`);
  }

  #refuse(sender: string | undefined, reason: string): void {
    this.#logUnlessRepeated(`${reason} It has been dropped.`);
    if (isRunSubject(sender)) this.#context!.broker.publish(sender, pack({ type: 'refused', reason }));
  }

  /** Logs `line`, unless it is the same as the previous line that this method logged. */
  #logUnlessRepeated(line: string): void {
    if (line !== this.#lastLogLine) this.#settings.log(line);
    this.#lastLogLine = line;
  }

  #onConnectionChange(isUp: boolean): void {
    const { description } = this.#context!.broker;
    this.#logUnlessRepeated(
      isUp ? `Connected again to ${description}.` : `Lost ${description}. Trying to connect again.`,
    );
    for (const reader of this.#readers) reader.invalidate();
    this.#heartbeat();
  }

  #heartbeat(): void {
    const { broker, awaitingStart, suspectRuns, isDraining } = this.#context!;
    awaitingStart.clear();
    if (suspectRuns.size > MAX_SUSPECT_RUNS) suspectRuns.clear();
    for (const reader of this.#readers) reader.invalidateIfOverdue();
    if (broker.isUp) {
      for (const heldItem of this.#heldItems.values()) heldItem.heartbeat();
      for (const reader of isDraining ? [] : this.#readers)
        this.#repair(reader).catch((error) => this.#logUnlessRepeated(messageOf(error)));
    }
    this.#pullOrStop();
  }

  /** SERVER-2 */
  async #returnStuckItems(): Promise<void> {
    const isStuck = ({ call, ageMs }: HeldItem): boolean =>
      call.state === 'queued' && call.worker === null && ageMs > STUCK_MS;
    const stuck = [...this.#heldItems.values()].filter(isStuck);
    for (const reader of this.#readers) {
      const stuckInQueue = stuck.filter(({ call }) => call.request.task === reader.task);
      if (stuckInQueue.length === 0 || !this.#context!.broker.isUp || !(await reader.hasIdleServer()))
        continue;
      this.#workerPool.typicalCommandMs = Infinity;
      for (const heldItem of stuckInQueue.filter(isStuck)) heldItem.returnToQueue('unused');
    }
  }
}
