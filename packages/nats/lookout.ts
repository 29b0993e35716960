/**
 * Watches, for a client, that there is a broker and that the task has servers. It warns if not, and in the end gives up.
 *
 * Time is counted in ticks of the caller's event loop, so a loop that has been blocked blames nobody for the silence.
 */
import { clearInterval, setInterval } from 'node:timers';
import { messageOf, quote } from '../base/index.ts';
import { type Broker, brokerError } from './broker.ts';
import { type Header, pack } from './messages.ts';
import type { NatsSettings } from './options.ts';
import { queueOf, runSubject, serversSubject } from './subjects.ts';

export interface Watched {
  readonly run: string;
  /** The id of the oldest unanswered item. */
  oldest(): number | undefined;
  /** Stores again what the broker has lost. */
  audit(): Promise<void>;
  /** Every server has been silent for so long that what they held is lost. */
  onDeserted(): void;
  warn(code: string, text: string): void;
  fail(error: unknown): void;
}

const MAX_TICK_MS = 500;
const TICKS_BEFORE_WARNING = 4;

export class Lookout {
  ticks = 0;
  /** As the servers give it. */
  ackWaitMs = 0;
  readonly tickMs: number;
  readonly #broker: Broker;
  readonly #settings: NatsSettings;
  readonly #task: string;
  readonly #watched: Watched;
  readonly #timer: NodeJS.Timeout;
  readonly #servers = new Map<string, { workers: number; code: string; tick: number }>();
  /** The ticks at which the broker, and any server, were last heard. */
  #heard = { broker: 0, server: 0 };
  #oldest: number | undefined;
  #isAuditing = false;
  #auditFailure: { error: unknown; tick: number } | null = null;

  constructor(broker: Broker, settings: NatsSettings, task: string, watched: Watched) {
    this.#broker = broker;
    this.#settings = settings;
    this.#task = task;
    this.#watched = watched;
    this.tickMs = Math.min(Math.max(settings.giveUpAfterMs / (2 * TICKS_BEFORE_WARNING), 1), MAX_TICK_MS);
    this.#timer = setInterval(() => this.#tick(), this.tickMs).unref();
    this.#callRoll();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  workers(): number {
    return [...this.#servers.values()].reduce((sum, { workers }) => sum + workers, 0);
  }

  /** A server that is finishing its last items answers no roll call, but it is there. */
  hearServer(): void {
    this.#heard = { broker: this.ticks, server: this.ticks };
  }

  enrol({ server, workers, code, ackWait }: Header & { type: 'here' }): void {
    this.hearServer();
    const isNew = !this.#servers.has(server);
    this.#servers.set(server, { workers, code, tick: this.ticks });
    this.ackWaitMs = ackWait;
    if (!isNew || [...this.#servers.values()].every((other) => other.code === code)) return;
    this.#watched.warn(
      'ESCAPEMENT_NATS_MIXED',
      `The servers of ${this.#title} run different code for it. Unless they are being upgraded, give each program a namespace.`,
    );
  }

  /** Whether a server that held an item at that tick would have spoken of it again by now. */
  isLongAgo(tick: number): boolean {
    return (this.ticks - tick - 1) * this.tickMs > 2 * this.ackWaitMs;
  }

  get #title(): string {
    return `the task ${quote(this.#task)} in the namespace ${quote(this.#settings.namespace)}`;
  }

  #callRoll(): void {
    const broker = this.#broker;
    broker.unref();
    if (!broker.isUp) return;
    const queue = queueOf(this.#settings.namespace, this.#task);
    broker.post(serversSubject(queue), pack({ type: 'roll' }), runSubject(this.#watched.run, 'roll'));
    void broker.ping().then((answered) => answered && (this.#heard.broker = this.ticks));
  }

  #tick(): void {
    const oldest = this.#watched.oldest();
    if (oldest === undefined) this.#heard.server = this.ticks;
    for (const [server, { tick }] of this.#servers)
      if (this.ticks - tick >= TICKS_BEFORE_WARNING) this.#servers.delete(server);
    if (oldest === undefined || oldest !== this.#oldest) this.#auditFailure = null;
    else if (this.#broker.isUp && this.#servers.size > 0) void this.#audit();
    this.#oldest = oldest;
    this.#judge();
    this.ticks++;
    this.#callRoll();
  }

  async #audit(): Promise<void> {
    if (this.#isAuditing) return;
    this.#isAuditing = true;
    try {
      await this.#watched.audit();
      this.#auditFailure = null;
    } catch (error) {
      this.#auditFailure = { error, tick: this.#auditFailure?.tick ?? this.ticks };
    }
    this.#isAuditing = false;
  }

  #judge(): void {
    const { title } = this.#broker;
    const { broker, server } = this.#heard;
    if (this.ticks - broker >= TICKS_BEFORE_WARNING) {
      this.#heard.server = this.ticks; // Servers get their time from when it is back.
      this.#complain(broker, 'BROKER', `There is no answer from ${title}. Check that it runs.`);
    } else if (this.ticks - server >= TICKS_BEFORE_WARNING) {
      if (this.isLongAgo(server)) this.#watched.onDeserted();
      const advice =
        'Run `escapement serve MODULE` on that broker, with a module that exports a task() of that name.';
      this.#complain(server, 'UNSERVED', `Nobody serves ${this.#title} on ${title}. ${advice}`);
    } else if (this.#auditFailure !== null && this.ticks - this.#auditFailure.tick >= TICKS_BEFORE_WARNING) {
      const { error, tick } = this.#auditFailure;
      this.#complain(
        tick,
        'BROKER',
        `The queue of ${this.#title} cannot be used on ${title}: ${messageOf(error)}.`,
      );
    }
  }

  #complain(sinceTick: number, topic: 'BROKER' | 'UNSERVED', text: string): void {
    const { giveUpAfterMs } = this.#settings;
    if ((this.ticks - sinceTick) * this.tickMs < giveUpAfterMs) {
      const limit = giveUpAfterMs < Infinity ? ` for up to ${giveUpAfterMs} ms` : '';
      return this.#watched.warn(`ESCAPEMENT_NATS_${topic}`, `${text} The pipeline waits${limit}.`);
    }
    const error = brokerError(`${text} The pipeline has waited ${giveUpAfterMs} ms (giveUpAfter).`);
    this.#watched.fail(Object.assign(error, { code: `ERR_NATS_${topic}` }));
  }
}
