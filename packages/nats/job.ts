/**
 * One item, while a server holds it.
 *
 * ITEM-1  It ends once, in one of three ways: the client is answered, and acknowledges the item; the item is given back; or it
 *         is acknowledged here, because nobody wants its result.
 * ITEM-2  Until then, each beat tells JetStream that it is being worked on, and so it is not redelivered.
 * ITEM-3  A result leaves `call.results` only when the client has confirmed it, and a flatMap goes on only when the client has
 *         asked for more. So results have no gaps, and few wait at either end.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/index.ts';
import type { Broker } from './broker.ts';
import type { Call, Crew } from './crew.ts';
import { ENVELOPE_BYTES, type Header, pack, SECTION_BYTES, unpack, type Why } from './messages.ts';
import type { Outbox } from './outbox.ts';
import { Ack, isRedelivery } from './subjects.ts';

export interface Workplace {
  readonly broker: Broker;
  readonly outbox: Outbox;
  readonly crew: Crew;
  readonly ackWaitMs: number;
  readonly beatMs: number;
  readonly isDraining: boolean;
  /** Runs that have ended, or whose client was not there when last asked. */
  readonly doubted: Set<string>;
  /** Jobs that are asking whether to start. They count as load, but not for long, since a client may be blocked. */
  readonly starting: Set<Job>;
  onOver(job: Job): void;
}

export interface Origin {
  readonly subject: string;
  readonly run: string;
  /** Where its client listens. */
  readonly client: string;
  /** Tells this try from any other. */
  readonly holder: string;
}

/** A client may be reconnecting. Work that has begun is kept for this many acknowledgement waits. */
const WAITS_FOR_A_CLIENT = 6;

export class Job {
  readonly origin: Origin;
  readonly call: Call;
  /** That of its latest delivery to this server. */
  ackSubject: string;
  isOver = false;
  readonly #place: Workplace;
  readonly #sinceMs = nowMs();
  #confirmed = 0;
  #isChecking = false;
  #absentSinceMs: number | null = null;

  constructor(place: Workplace, origin: Origin, ackSubject: string, call: Call) {
    this.origin = origin;
    this.call = call;
    this.ackSubject = ackSubject;
    this.#place = place;
  }

  get ageMs(): number {
    return nowMs() - this.#sinceMs;
  }

  async run(): Promise<void> {
    const { call } = this;
    const { holder } = this.origin;
    const { crew, starting, doubted } = this.#place;
    const isAgain = isRedelivery(this.ackSubject);
    if (isAgain || doubted.has(this.origin.run)) {
      starting.add(this);
      const question: Header = isAgain ? { type: 'claim', holder, alone: false } : { type: 'check' };
      call.isAlone = (await this.#insist(question)) === 'alone';
      starting.delete(this);
    }
    if (!this.isOver) crew.submit(call);
    while (!this.isOver) {
      const { ending, results } = call;
      const [batch, ack] = [this.#batch(), this.ackSubject];
      if (ending?.is === 'failed') this.#answer({ type: 'failed', ack }, [ending.bytes]);
      else if (ending !== null && ending.is !== 'done') this.giveBack(ending.is, ending.detail);
      else if (ending !== null && batch.length === results.length) {
        this.#answer(
          { type: 'done', from: this.#confirmed, ms: Number(call.spentMs.toFixed(3)), ack },
          batch,
        );
      } else if (batch.length > 0) {
        await this.#insist({ type: 'part', from: this.#confirmed }, batch);
        this.#confirmed += results.splice(0, batch.length).length; // ITEM-3
      } else if (call.state === 'paused') {
        if (call.isAlone) crew.vacate(call);
        await this.#insist({ type: 'more' });
        if (!this.isOver) crew.submit(call);
      } else if (call.state === 'reserved') {
        this.#place.outbox.send(); // This item may kill the process, and the others' answers with it.
        // Every thread waits for this answer, so it is asked for only once.
        if ((await this.#ask({ type: 'claim', holder, alone: true })) !== 'go') this.giveBack('unused');
        if (!this.isOver) crew.submit(call);
      } else await call.changed.wait();
    }
    if (call.isAlone) await this.#leaveAlone();
  }

  /** The answer must be out before another item gets the chance to kill this process. */
  async #leaveAlone(): Promise<void> {
    const { broker, outbox, crew, beatMs } = this.#place;
    outbox.send();
    await Promise.race([broker.ping(), sleep(beatMs, undefined, { ref: false })]);
    crew.vacate(this.call);
  }

  /** ITEM-2. It also asks whether the client is still there, and so tells the client that the item is in hand. */
  beat(): void {
    this.#place.broker.post(this.ackSubject, Ack.WORKING);
    if (this.#isChecking || this.ageMs < this.#place.beatMs || this.call.state === 'new') return;
    this.#isChecking = true;
    void this.#ask({ type: 'check' }).then(() => (this.#isChecking = false));
  }

  giveBack(why: Why, detail = ''): void {
    if (this.isOver) return;
    // The client must hear of it before the next server's claim.
    this.#place.broker.post(
      this.origin.client,
      pack({ type: 'return', holder: this.origin.holder, why, detail }),
    );
    this.#end(Ack.AGAIN);
  }

  drop(): void {
    this.#end(Ack.DONE);
  }

  #answer(header: Header, values: Uint8Array[]): void {
    if (!this.#fits(values)) return this.giveBack('unused');
    this.#place.outbox.add(this.origin.client, pack(header, values));
    this.#end(undefined);
  }

  /** ITEM-1 */
  #end(ack: string | undefined): void {
    if (this.isOver) return;
    this.isOver = true;
    if (ack !== undefined) this.#place.broker.post(this.ackSubject, ack);
    this.#place.starting.delete(this);
    this.#place.crew.cancel(this.call);
    this.call.changed.notify();
    this.#place.onOver(this);
  }

  /** As many of the results as fit one message. */
  #batch(): Uint8Array[] {
    const { results, request } = this.call;
    let room = request.maxBytes + SECTION_BYTES;
    const excess = results.findIndex(({ length }) => (room -= SECTION_BYTES + length) < 0);
    return results.slice(0, excess < 0 ? results.length : excess);
  }

  /** The broker may have come back with a lower limit. The item's next try keeps to that one, or fails clearly. */
  #fits(values: readonly Uint8Array[]): boolean {
    const size = values.reduce((sum, { length }) => sum + SECTION_BYTES + length, -SECTION_BYTES);
    return size <= this.#place.broker.maxPayload - ENVELOPE_BYTES;
  }

  /** Asks until there is an answer or the job is over. A server that is stopping does not wait for a client twice. */
  async #insist(question: Header, values: Uint8Array[] = []): Promise<string | undefined> {
    while (!this.isOver) {
      const answer = await this.#ask(question, values);
      if (answer === 'go' || answer === 'alone') return answer;
      if (this.#place.isDraining || !this.#fits(values)) this.giveBack('unused');
      if (!this.isOver && answer !== 'silent') await sleep(this.#place.beatMs);
    }
    return undefined;
  }

  async #ask(question: Header, values?: Uint8Array[]): Promise<string> {
    const { broker, ackWaitMs, doubted } = this.#place;
    const reply = await broker.ask(this.origin.client, pack(question, values), ackWaitMs);
    const answer = typeof reply === 'string' ? reply : unpack(reply).type;
    if (answer === 'absent') {
      doubted.add(this.origin.run);
      this.#absentSinceMs ??= nowMs();
      // If the client does come back, it finds the item gone and stores it again.
      if (this.call.state === 'new' || nowMs() - this.#absentSinceMs > WAITS_FOR_A_CLIENT * ackWaitMs)
        this.drop();
    } else if (answer === 'stop') this.drop();
    else if (answer !== 'silent') {
      doubted.delete(this.origin.run);
      this.#absentSinceMs = null;
    }
    return answer;
  }
}
