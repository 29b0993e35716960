/**
 * Serves a module's tasks: takes items from their queues while its threads have room, and answers the clients.
 *
 * SERVER-1  Which task an item gets follows from the queue that it came from. Nothing in a message names code.
 * SERVER-2  It holds an item for each thread, and more only while items are so short that waiting for the next would show.
 *           One that is stuck behind a long item goes back, if another server is idle.
 * SERVER-3  A draining server opens no pull, and ends when its last pull and its last job have.
 */
import { randomBytes } from 'node:crypto';
import { clearInterval, setInterval } from 'node:timers';
import { inspect } from 'node:util';
import type { Msg } from '@nats-io/transport-node';
import { messageOf, quote, typeError } from '../base/index.ts';
import { Broker, brokerError } from './broker.ts';
import { loadClient } from './client.ts';
import { Call, Crew } from './crew.ts';
import { Intake } from './intake.ts';
import { Job, type Workplace } from './job.ts';
import { complaintAbout, ENVELOPE_BYTES, pack, unpack } from './messages.ts';
import type { ConnectionSettings } from './options.ts';
import { Outbox } from './outbox.ts';
import { Ack, idIn, isRunSubject, queueOf, runIn, runSubject, serversSubject } from './subjects.ts';

export interface ServerSettings extends ConnectionSettings {
  /** The URL of the module. */
  readonly module: string;
  readonly namespace: string;
  readonly workers: number;
  readonly ackWaitMs: number;
  readonly maxAgeMs: number;
  /** Items are being taken from now on. */
  onReady(tasks: string[]): void;
  log(line: string): void;
}

/** The work that is held in reserve for each thread (SERVER-2). */
const RESERVE = { ms: 40, items: 64 };
/** The share of the reserve that is used up before the next pull. */
const REFILL_AT = 0.75;
const STUCK_MS = 200;
const MAX_BEAT_MS = 1000;
const MAX_DOUBTED_RUNS = 1024;

export class Server {
  /** Resolves when it has stopped as it was told to, and rejects if it cannot start or go on. */
  readonly ended: Promise<void>;
  readonly #settings: ServerSettings;
  readonly #id = randomBytes(8).toString('hex');
  readonly #ending = new AbortController();
  readonly #crew: Crew;
  readonly #intakes: Intake[] = [];
  /** By their items' subjects. */
  readonly #jobs = new Map<string, Job>();
  readonly #stopListening: (() => void)[] = [];
  #place: (Workplace & { isDraining: boolean }) | undefined;
  #timers: NodeJS.Timeout[] = [];
  #isReady = false;
  #lastComplaint = '';
  #failure: { error: unknown } | null = null;

  constructor(settings: ServerSettings) {
    this.#settings = settings;
    this.ended = new Promise((resolve) => this.#ending.signal.addEventListener('abort', resolve)).then(() =>
      this.#close(),
    );
    this.#crew = new Crew(settings.module, settings.workers, {
      onRoom: () => queueMicrotask(() => this.#advance()), // After the job's answer, so that both go in one write.
      onStrayDeath: (error) => settings.log(`A thread ended between items: ${inspect(error)}`),
      onFailure: (error) => this.#fail(error),
    });
    this.#start().catch((error) => this.#fail(error));
  }

  /** The number of items that it holds. */
  get held(): number {
    return this.#jobs.size;
  }

  /** Finishes what it holds, and ends. */
  drain(): void {
    if (!this.#isReady) return this.stop();
    this.#place!.isDraining = true;
    this.#advance();
  }

  /** Gives back what it holds, and ends. */
  stop(): void {
    this.#ending.abort();
  }

  #fail(error: unknown): void {
    if (!this.#ending.signal.aborted) this.#failure = { error };
    this.stop();
  }

  async #close(): Promise<void> {
    this.#timers.forEach(clearInterval);
    this.#crew.stop();
    for (const stop of this.#stopListening) stop();
    for (const job of this.#jobs.values()) job.giveBack('unused');
    this.#place?.outbox.send();
    await this.#place?.broker.close();
    if (this.#failure !== null) throw this.#failure.error;
  }

  async #start(): Promise<void> {
    const settings = this.#settings;
    const { module, namespace, ackWaitMs } = settings;
    const [tasks] = await Promise.all([this.#crew.tasks, loadClient()]);
    if (tasks.size === 0) {
      const advice = 'Export one: export const work = task(import.meta.url, (item) => …).';
      throw typeError(`${module} exports no task. ${advice}`, 'ERR_NATS_UNSERVED');
    }
    const listener = { onChange: (isUp: boolean) => this.#onChange(isUp), onFailure: this.#fail.bind(this) };
    const broker = await Broker.connect(settings, listener, this.#ending.signal);
    const beatMs = Math.min(ackWaitMs / 4, MAX_BEAT_MS);
    this.#place = {
      broker,
      outbox: new Outbox(broker),
      crew: this.#crew,
      ackWaitMs,
      beatMs,
      isDraining: false,
      doubted: new Set(),
      starting: new Set(),
      onOver: (job) => this.#forget(job),
    };
    const events = { onItem: this.#take.bind(this), onIdle: () => this.#advance() };
    for (const task of tasks.keys())
      this.#intakes.push(
        new Intake(broker, broker.newInbox(settings), task, queueOf(namespace, task), events),
      );
    await Promise.all(this.#intakes.map((intake) => this.#repair(intake)));
    for (const { task, queue } of this.#intakes)
      this.#stopListening.push(
        broker.listen(serversSubject(queue), (each) => this.#hear(each, tasks.get(task)!)),
      );
    await broker.ping();
    if (this.#ending.signal.aborted) return;
    const shed = (): unknown => this.#shed().catch(() => {}); // The next look asks again.
    this.#timers = [setInterval(() => this.#beat(), beatMs), setInterval(shed, STUCK_MS)];
    this.#isReady = true;
    this.#advance();
    settings.onReady([...tasks.keys()]);
  }

  async #repair(intake: Intake): Promise<void> {
    try {
      await intake.repair(this.#settings);
    } catch (cause) {
      const { title } = this.#place!.broker;
      throw brokerError(
        `Cannot create the queue of ${quote(intake.task)} on ${title}: ${messageOf(cause)}.`,
        cause,
      );
    }
  }

  /** Pulls if there is room (SERVER-2), or ends if it has drained (SERVER-3). */
  #advance(): void {
    if (!this.#isReady || this.#ending.signal.aborted) return;
    const { isDraining, starting, broker, outbox } = this.#place!;
    if (isDraining) {
      if (this.#jobs.size === 0 && !this.#intakes.some(({ isPulling }) => isPulling)) this.stop();
      return;
    }
    const { workers } = this.#settings;
    const reserve = workers * Math.min(Math.floor(RESERVE.ms / this.#crew.typicalMs), RESERVE.items);
    const room = workers + reserve - this.#crew.load - starting.size;
    if (room <= reserve * REFILL_AT) return;
    outbox.send();
    if (broker.isUp) for (const intake of this.#intakes) intake.pull(room);
  }

  #take(intake: Intake, { subject, data, reply }: Msg): void {
    const place = this.#place!;
    const held = this.#jobs.get(subject);
    if (held !== undefined) return void (held.ackSubject = reply!);
    const run = runIn(subject);
    const client = run === null ? undefined : runSubject(run, idIn(subject));
    const message = unpack(data);
    if (run === null || message.type !== 'item') {
      this.#refuse(
        client,
        `An item of ${quote(intake.task)} ${run ? complaintAbout(message) : 'has a bad subject'}.`,
      );
      return place.broker.post(reply!, Ack.DONE);
    }
    const [item, args] = message.values;
    const maxBytes = place.broker.maxPayload - ENVELOPE_BYTES;
    const request = { task: intake.task, kind: message.kind, item, args, maxBytes }; // SERVER-1
    const call = new Call(request, message.timeout ?? Infinity);
    const origin = { subject, run, client: client!, holder: `${this.#id}-${call.id}` };
    const job = new Job(place, origin, reply!, call);
    if (this.#ending.signal.aborted) return job.giveBack('unused');
    this.#jobs.set(subject, job);
    job.run().catch((error) => this.#fail(error));
  }

  #forget(job: Job): void {
    this.#jobs.delete(job.origin.subject);
    this.#advance();
  }

  #hear({ data, reply }: Msg, code: string): void {
    const { broker, doubted, isDraining, ackWaitMs } = this.#place!;
    const message = unpack(data);
    if (message.type === 'roll') {
      const { workers } = this.#settings;
      if (!isDraining && isRunSubject(reply))
        broker.post(reply, pack({ type: 'here', server: this.#id, workers, code, ackWait: ackWaitMs }));
    } else if (message.type === 'end') {
      const ended = [...this.#jobs.values()].filter(({ origin }) => origin.run === message.run);
      if (ended.length > 0) doubted.add(message.run);
      for (const job of ended.reverse()) job.drop();
    } else this.#refuse(reply, `A message to servers ${complaintAbout(message)}.`);
  }

  #refuse(sender: string | undefined, reason: string): void {
    this.#complain(`${reason} It has been dropped.`);
    if (isRunSubject(sender)) this.#place!.broker.post(sender, pack({ type: 'refused', reason }));
  }

  /** A complaint that comes again and again is logged once. */
  #complain(line: string): void {
    if (line !== this.#lastComplaint) this.#settings.log(line);
    this.#lastComplaint = line;
  }

  #onChange(isUp: boolean): void {
    const { title } = this.#place!.broker;
    this.#complain(isUp ? `Connected again to ${title}.` : `Lost ${title}. Trying to connect again.`);
    for (const intake of this.#intakes) intake.doubt();
    this.#beat();
  }

  #beat(): void {
    const { broker, starting, doubted, isDraining } = this.#place!;
    starting.clear();
    if (doubted.size > MAX_DOUBTED_RUNS) doubted.clear();
    for (const intake of this.#intakes) intake.doubtIfOverdue();
    if (broker.isUp) {
      for (const job of this.#jobs.values()) job.beat();
      for (const intake of isDraining ? [] : this.#intakes)
        this.#repair(intake).catch((error) => this.#complain(messageOf(error)));
    }
    this.#advance();
  }

  /** SERVER-2 */
  async #shed(): Promise<void> {
    const isStuck = ({ call, ageMs }: Job): boolean =>
      call.state === 'queued' && call.home === null && ageMs > STUCK_MS;
    const stuck = [...this.#jobs.values()].filter(isStuck);
    for (const intake of this.#intakes) {
      const own = stuck.filter(({ call }) => call.request.task === intake.task);
      if (own.length === 0 || !this.#place!.broker.isUp || !(await intake.isWantedElsewhere())) continue;
      this.#crew.typicalMs = Infinity;
      for (const job of own.filter(isStuck)) job.giveBack('unused');
    }
  }
}
