/**
 * Checks, for a client, that the broker answers and that the task has servers. If not, it warns, and fails the pipeline
 * after `giveUpAfter`.
 *
 * Time is counted in ticks of a timer on the caller's event loop. So time during which that loop was blocked does not
 * count as silence from the broker or the servers.
 */
import { clearInterval, setInterval } from 'node:timers';
import { messageOf, quote } from '../base/index.ts';
import { type Broker, brokerError } from './broker.ts';
import { type Header, pack } from './messages.ts';
import type { NatsSettings } from './options.ts';
import { queueOf, runSubject, serversSubject } from './subjects.ts';

export interface MonitoredSession {
  readonly run: string;
  /** The id of the oldest unanswered item. */
  oldestId(): number | undefined;
  /** Stores again the items that the broker has lost. */
  restoreLostItems(): Promise<void>;
  /** Every server has been silent for so long that the items that they held count as lost. */
  onAllServersLost(): void;
  warn(code: string, text: string): void;
  fail(error: unknown): void;
}

const MAX_TICK_MS = 500;
const TICKS_BEFORE_WARNING = 4;

export class LivenessMonitor {
  ticks = 0;
  /** The ack wait that the servers report in their 'here' messages. */
  ackWaitMs = 0;
  readonly tickMs: number;
  readonly #broker: Broker;
  readonly #settings: NatsSettings;
  readonly #task: string;
  readonly #session: MonitoredSession;
  readonly #timer: NodeJS.Timeout;
  readonly #servers = new Map<string, { workers: number; code: string; tick: number }>();
  /** The ticks at which the client last heard from the broker, and from any server. */
  #lastHeardTick = { broker: 0, server: 0 };
  #oldestId: number | undefined;
  #isRestoring = false;
  #restoreFailure: { error: unknown; tick: number } | null = null;

  constructor(broker: Broker, settings: NatsSettings, task: string, session: MonitoredSession) {
    this.#broker = broker;
    this.#settings = settings;
    this.#task = task;
    this.#session = session;
    this.tickMs = Math.min(Math.max(settings.giveUpAfterMs / (2 * TICKS_BEFORE_WARNING), 1), MAX_TICK_MS);
    this.#timer = setInterval(() => this.#tick(), this.tickMs).unref();
    this.#discoverServers();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  workers(): number {
    return [...this.#servers.values()].reduce((sum, { workers }) => sum + workers, 0);
  }

  /**
   * Called for any server's message about an item, since a draining server is alive but does not answer a 'roll'
   * message.
   */
  noteServerAlive(): void {
    this.#lastHeardTick = { broker: this.ticks, server: this.ticks };
  }

  addServer({ server, workers, code, ackWait }: Header & { type: 'here' }): void {
    this.noteServerAlive();
    const isNew = !this.#servers.has(server);
    this.#servers.set(server, { workers, code, tick: this.ticks });
    this.ackWaitMs = ackWait;
    if (!isNew || [...this.#servers.values()].every((other) => other.code === code)) return;
    this.#session.warn(
      'ESCAPEMENT_NATS_MIXED',
      `The servers of ${this.#taskDescription} run different code for it. Unless they are being upgraded, give each program a namespace.`,
    );
  }

  /** Whether a live server that held an item at `tick` would have sent another message about it by now. */
  isHoldExpired(tick: number): boolean {
    return (this.ticks - tick - 1) * this.tickMs > 2 * this.ackWaitMs;
  }

  get #taskDescription(): string {
    return `the task ${quote(this.#task)} in the namespace ${quote(this.#settings.namespace)}`;
  }

  #discoverServers(): void {
    const broker = this.#broker;
    broker.unref();
    if (!broker.isUp) return;
    const queue = queueOf(this.#settings.namespace, this.#task);
    broker.publish(serversSubject(queue), pack({ type: 'roll' }), runSubject(this.#session.run, 'roll'));
    void broker.ping().then((answered) => answered && (this.#lastHeardTick.broker = this.ticks));
  }

  #tick(): void {
    const oldestId = this.#session.oldestId();
    if (oldestId === undefined) this.#lastHeardTick.server = this.ticks;
    for (const [server, { tick }] of this.#servers)
      if (this.ticks - tick >= TICKS_BEFORE_WARNING) this.#servers.delete(server);
    if (oldestId === undefined || oldestId !== this.#oldestId) this.#restoreFailure = null;
    else if (this.#broker.isUp && this.#servers.size > 0) void this.#restoreLostItems();
    this.#oldestId = oldestId;
    this.#checkSilence();
    this.ticks++;
    this.#discoverServers();
  }

  async #restoreLostItems(): Promise<void> {
    if (this.#isRestoring) return;
    this.#isRestoring = true;
    try {
      await this.#session.restoreLostItems();
      this.#restoreFailure = null;
    } catch (error) {
      this.#restoreFailure = { error, tick: this.#restoreFailure?.tick ?? this.ticks };
    }
    this.#isRestoring = false;
  }

  #checkSilence(): void {
    const { description } = this.#broker;
    const { broker, server } = this.#lastHeardTick;
    if (this.ticks - broker >= TICKS_BEFORE_WARNING) {
      this.#lastHeardTick.server = this.ticks; // The servers' silence counts only from when the broker is back.
      this.#warnOrFail(broker, 'BROKER', `There is no answer from ${description}. Check that it runs.`);
    } else if (this.ticks - server >= TICKS_BEFORE_WARNING) {
      if (this.isHoldExpired(server)) this.#session.onAllServersLost();
      const advice =
        'Run `escapement serve MODULE` on that broker, with a module that exports a task() of that name.';
      this.#warnOrFail(
        server,
        'UNSERVED',
        `Nobody serves ${this.#taskDescription} on ${description}. ${advice}`,
      );
    } else if (
      this.#restoreFailure !== null &&
      this.ticks - this.#restoreFailure.tick >= TICKS_BEFORE_WARNING
    ) {
      const { error, tick } = this.#restoreFailure;
      this.#warnOrFail(
        tick,
        'BROKER',
        `The queue of ${this.#taskDescription} cannot be used on ${description}: ${messageOf(error)}.`,
      );
    }
  }

  #warnOrFail(sinceTick: number, topic: 'BROKER' | 'UNSERVED', text: string): void {
    const { giveUpAfterMs } = this.#settings;
    if ((this.ticks - sinceTick) * this.tickMs < giveUpAfterMs) {
      const limit = giveUpAfterMs < Infinity ? ` for up to ${giveUpAfterMs} ms` : '';
      return this.#session.warn(`ESCAPEMENT_NATS_${topic}`, `${text} The pipeline waits${limit}.`);
    }
    const error = brokerError(`${text} The pipeline has waited ${giveUpAfterMs} ms (giveUpAfter).`);
    this.#session.fail(Object.assign(error, { code: `ERR_NATS_${topic}` }));
  }
}
