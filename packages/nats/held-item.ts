/**
 * One item, while a server holds it.
 *
 * ITEM-1  A held item ends once, in one of three ways. The server answers the client, which acknowledges the item. Or
 *         the server returns the item to the queue. Or the server acknowledges the item itself, because no client wants
 *         the result.
 * ITEM-2  Until then, each heartbeat tells JetStream that the item is in progress, so that JetStream does not redeliver
 *         it.
 * ITEM-3  A result leaves `call.results` only when the client has confirmed it, and a flatMap resumes only when the
 *         client has room for more. So the results have no gaps, and few are queued at either end.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/index.ts';
import type { Broker } from './broker.ts';
import { ENVELOPE_BYTES, type Header, pack, type ReturnReason, SECTION_BYTES, unpack } from './messages.ts';
import type { ReplyBatcher } from './reply-batcher.ts';
import { Ack, isRedelivery } from './subjects.ts';
import type { Call, WorkerPool } from './worker-pool.ts';

export interface ServerContext {
  readonly broker: Broker;
  readonly replyBatcher: ReplyBatcher;
  readonly workerPool: WorkerPool;
  readonly ackWaitMs: number;
  readonly heartbeatMs: number;
  readonly isDraining: boolean;
  /**
   * Runs that have ended, or whose client was absent when last asked. The server asks the client before it starts an
   * item of such a run.
   */
  readonly suspectRuns: Set<string>;
  /**
   * Items that are asking their client whether to start. They count as load only until the next heartbeat, because a
   * client may be blocked.
   */
  readonly awaitingStart: Set<HeldItem>;
  onItemEnded(heldItem: HeldItem): void;
}

export interface ItemOrigin {
  readonly subject: string;
  readonly run: string;
  /** The subject on which the client listens for messages about this item. */
  readonly clientSubject: string;
  /** An id that distinguishes this try from every other try. */
  readonly holder: string;
}

/** An absent client may be reconnecting, so an item that has started is kept for this many times `ackWaitMs`. */
const MAX_ABSENT_ACK_WAITS = 6;

export class HeldItem {
  readonly origin: ItemOrigin;
  readonly call: Call;
  /** The acknowledgement subject of the item's latest delivery to this server. */
  ackSubject: string;
  hasEnded = false;
  readonly #context: ServerContext;
  readonly #receivedAtMs = nowMs();
  #confirmedCount = 0;
  #isChecking = false;
  #absentSinceMs: number | null = null;

  constructor(context: ServerContext, origin: ItemOrigin, ackSubject: string, call: Call) {
    this.origin = origin;
    this.call = call;
    this.ackSubject = ackSubject;
    this.#context = context;
  }

  get ageMs(): number {
    return nowMs() - this.#receivedAtMs;
  }

  async run(): Promise<void> {
    const { call } = this;
    const { holder } = this.origin;
    const { workerPool, awaitingStart, suspectRuns } = this.#context;
    const isRedelivered = isRedelivery(this.ackSubject);
    if (isRedelivered || suspectRuns.has(this.origin.run)) {
      awaitingStart.add(this);
      const question: Header = isRedelivered ? { type: 'claim', holder, alone: false } : { type: 'check' };
      call.isExclusive = (await this.#askUntilAnswered(question)) === 'alone';
      awaitingStart.delete(this);
    }
    if (!this.hasEnded) workerPool.submit(call);
    while (!this.hasEnded) {
      const { outcome, results } = call;
      const [batch, ack] = [this.#nextBatch(), this.ackSubject];
      if (outcome?.type === 'failed') this.#answer({ type: 'failed', ack }, [outcome.bytes]);
      else if (outcome !== null && outcome.type !== 'done') this.returnToQueue(outcome.type, outcome.detail);
      else if (outcome !== null && batch.length === results.length) {
        this.#answer(
          { type: 'done', from: this.#confirmedCount, ms: Number(call.runningMs.toFixed(3)), ack },
          batch,
        );
      } else if (batch.length > 0) {
        await this.#askUntilAnswered({ type: 'part', from: this.#confirmedCount }, batch);
        this.#confirmedCount += results.splice(0, batch.length).length; // ITEM-3
      } else if (call.state === 'paused') {
        if (call.isExclusive) workerPool.endExclusive(call);
        await this.#askUntilAnswered({ type: 'more' });
        if (!this.hasEnded) workerPool.submit(call);
      } else if (call.state === 'reserved') {
        this.#context.replyBatcher.flush(); // This item may kill the process, and unsent answers would be lost.
        // Every worker is idle until this answer comes, so ask only once.
        if ((await this.#ask({ type: 'claim', holder, alone: true })) !== 'go') this.returnToQueue('unused');
        if (!this.hasEnded) workerPool.submit(call);
      } else await call.changed.wait();
    }
    if (call.isExclusive) await this.#endExclusive();
  }

  /** Waits until the broker has this item's answer, before another item gets the chance to kill this process. */
  async #endExclusive(): Promise<void> {
    const { broker, replyBatcher, workerPool, heartbeatMs } = this.#context;
    replyBatcher.flush();
    await Promise.race([broker.ping(), sleep(heartbeatMs, undefined, { ref: false })]);
    workerPool.endExclusive(this.call);
  }

  /** ITEM-2. It also asks whether the client is still there, which tells the client that a server holds the item. */
  heartbeat(): void {
    this.#context.broker.publish(this.ackSubject, Ack.IN_PROGRESS);
    if (this.#isChecking || this.ageMs < this.#context.heartbeatMs || this.call.state === 'new') return;
    this.#isChecking = true;
    void this.#ask({ type: 'check' }).then(() => (this.#isChecking = false));
  }

  returnToQueue(why: ReturnReason, detail = ''): void {
    if (this.hasEnded) return;
    // The client must learn of the return before it gets the next server's claim.
    this.#context.broker.publish(
      this.origin.clientSubject,
      pack({ type: 'return', holder: this.origin.holder, why, detail }),
    );
    this.#end(Ack.REDELIVER);
  }

  drop(): void {
    this.#end(Ack.DONE);
  }

  #answer(header: Header, values: Uint8Array[]): void {
    if (!this.#fits(values)) return this.returnToQueue('unused');
    this.#context.replyBatcher.add(this.origin.clientSubject, pack(header, values));
    this.#end(undefined);
  }

  /** ITEM-1 */
  #end(ack: string | undefined): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    if (ack !== undefined) this.#context.broker.publish(this.ackSubject, ack);
    this.#context.awaitingStart.delete(this);
    this.#context.workerPool.cancel(this.call);
    this.call.changed.notify();
    this.#context.onItemEnded(this);
  }

  /** As many of the results as fit one message. */
  #nextBatch(): Uint8Array[] {
    const { results, request } = this.call;
    let remainingBytes = request.maxBytes + SECTION_BYTES;
    const excess = results.findIndex(({ length }) => (remainingBytes -= SECTION_BYTES + length) < 0);
    return results.slice(0, excess < 0 ? results.length : excess);
  }

  /**
   * The broker may have restarted with a lower `max_payload`. The item's next try then keeps to the new limit, or fails
   * with a clear error.
   */
  #fits(values: readonly Uint8Array[]): boolean {
    const size = values.reduce((sum, { length }) => sum + SECTION_BYTES + length, -SECTION_BYTES);
    return size <= this.#context.broker.maxPayload - ENVELOPE_BYTES;
  }

  /**
   * Asks until the client answers or the item has ended. A draining server asks only once, and returns the item to the
   * queue if it gets no answer.
   */
  async #askUntilAnswered(question: Header, values: Uint8Array[] = []): Promise<string | undefined> {
    while (!this.hasEnded) {
      const answer = await this.#ask(question, values);
      if (answer === 'go' || answer === 'alone') return answer;
      if (this.#context.isDraining || !this.#fits(values)) this.returnToQueue('unused');
      if (!this.hasEnded && answer !== 'silent') await sleep(this.#context.heartbeatMs);
    }
    return undefined;
  }

  async #ask(question: Header, values?: Uint8Array[]): Promise<string> {
    const { broker, ackWaitMs, suspectRuns } = this.#context;
    const reply = await broker.request(this.origin.clientSubject, pack(question, values), ackWaitMs);
    const answer = typeof reply === 'string' ? reply : unpack(reply).type;
    if (answer === 'absent') {
      suspectRuns.add(this.origin.run);
      this.#absentSinceMs ??= nowMs();
      // If the client does come back, it finds the item gone and stores it again.
      if (this.call.state === 'new' || nowMs() - this.#absentSinceMs > MAX_ABSENT_ACK_WAITS * ackWaitMs)
        this.drop();
    } else if (answer === 'stop') this.drop();
    else if (answer !== 'silent') {
      suspectRuns.delete(this.origin.run);
      this.#absentSinceMs = null;
    }
    return answer;
  }
}
