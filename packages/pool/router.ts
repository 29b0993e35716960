/** The manager's side of messages.ts: it keeps arguments until a worker asks, passes results on, and remembers broadcasts. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { add, isAlive, store } from '../memory/index.ts';
import { clientsOf } from './client-records.ts';
import { ClientWord } from './layout.ts';
import { Link } from './link.ts';
import { type CallId, type Message, threadOf } from './messages.ts';
import type { PoolMemory } from './pool-memory.ts';
import { discardParcel, type Parcel } from './values.ts';

export interface Broadcast {
  readonly id: CallId;
  /** The entry of its task. */
  readonly task: number;
  readonly parcel: Parcel;
}

interface Peer {
  readonly thread: number;
  /** Null until the thread's port has arrived, which may be after a result for it has. */
  connection: { readonly link: Link; readonly client: number; readonly isForeign: boolean } | null;
  readonly unsent: Message[];
  /** The arguments of its calls that no worker has taken yet. */
  readonly arguments: Map<CallId, { readonly parcel: Parcel; readonly broadcastOf?: number }>;
  /** The arguments that it has asked for and not been sent. A worker asks for one set at a time. */
  wants: CallId | null;
  /** For a worker: the callers that it has been given a port to. */
  readonly introducedTo: WeakSet<Peer>;
}

export class Router {
  readonly #pool: PoolMemory;
  readonly #peers = new Map<number, Peer>();
  /** Those that have succeeded on some worker, oldest first. One stays until a later one of its task has succeeded on all. */
  #broadcasts: Broadcast[] = [];

  constructor(pool: PoolMemory) {
    this.#pool = pool;
  }

  /** The latest broadcast of each task, oldest first, as if those in `except` had not been made. */
  latestBroadcasts(except: readonly CallId[]): Broadcast[] {
    return this.#broadcasts
      .filter(({ id }) => !except.includes(id))
      .filter((each, at, all) => all.findLastIndex(({ task }) => task === each.task) === at);
  }

  #addBroadcast(id: CallId): void {
    const { parcel, broadcastOf: task } = this.#peers.get(threadOf(id))?.arguments.get(id) ?? {};
    if (task && !this.#broadcasts.some((each) => each.id === id))
      this.#broadcasts.push({ id, task, parcel: parcel! });
  }

  #peerOf(thread: number): Peer {
    if (!this.#peers.has(thread))
      this.#peers.set(thread, {
        thread,
        introducedTo: new WeakSet(),
        connection: null,
        unsent: [],
        arguments: new Map(),
        wants: null,
      });
    return this.#peers.get(thread)!;
  }

  connect(thread: number, client: number, port: MessagePort | null): void {
    const peer = this.#peerOf(thread);
    const link = new Link(port ?? Link.channelOf(this.#pool.settings.key, thread), (message) =>
      this.#receive(peer, message),
    );
    this.#pool.updateViews(); // The client's record may be newer than this thread's last transaction.
    peer.connection = { link, client, isForeign: port === null };
    for (const message of peer.unsent.splice(0)) this.#send(peer, message);
  }

  /** The caller is in a transaction. */
  connectForeignClients(): void {
    const pool = this.#pool;
    for (const client of clientsOf(pool)) {
      const thread = pool.words[client + ClientWord.THREAD];
      if (thread === 0 || pool.words[client + ClientWord.FOREIGN] !== 1) continue;
      this.connect(thread, client, null);
      store(pool.words, client + ClientWord.FOREIGN, 2);
      pool.wakeAfter(pool.clientWaiters(client));
    }
  }

  /** A dead worker's last results are passed on first, since their calls may have been settled. */
  disconnect(which: 'dead' | 'all'): void {
    const gone = [...this.#peers].filter(([thread]) => which === 'all' || !isAlive(thread));
    for (const [, peer] of gone) peer.connection?.link.poll();
    for (const [thread, peer] of gone) {
      for (const id of peer.arguments.keys()) this.#drop(peer, id, true);
      peer.connection?.link.close();
      this.#peers.delete(thread);
    }
  }

  #receive(from: Peer, message: Message): void {
    switch (message.type) {
      case 'arguments':
        from.arguments.set(message.id, message);
        for (const peer of this.#peers.values())
          if (peer.wants === message.id) this.#supply(peer, message.id);
        return;
      case 'drop':
        return this.#drop(from, message.id, message.retract === true);
      case 'broadcast':
        return this.#addBroadcast(message.id);
      case 'request':
        from.wants = message.id;
        this.#supply(from, message.id);
        return this.#introduce(from, message);
      case 'result':
        if (isAlive(threadOf(message.id))) this.#send(this.#peerOf(threadOf(message.id)), message);
        else discardParcel(message.parcel);
        return this.#introduce(from, message);
    }
  }

  /** Gives a worker and a call's caller a port to each other, once. A spare worker ends too soon for that to pay. */
  #introduce(worker: Peer, { id, worker: number }: { id: CallId; worker: number }): void {
    const caller = this.#peers.get(threadOf(id));
    const canLink = caller?.connection?.isForeign === false && number < this.#pool.settings.workers;
    if (!canLink || worker.introducedTo.has(caller) || !isAlive(worker.thread)) return;
    worker.introducedTo.add(caller);
    const { port1, port2 } = new MessageChannel();
    this.#send(worker, { type: 'port', thread: caller.thread, worker: null, port: port1 });
    this.#send(caller, { type: 'port', thread: worker.thread, worker: number, port: port2 });
  }

  #supply(worker: Peer, id: CallId): void {
    const stored = this.#peers.get(threadOf(id))?.arguments;
    const { parcel, broadcastOf: task } = stored?.get(id) ?? {};
    if (parcel === undefined) return; // It has yet to arrive, or the call has been cancelled and its worker told.
    if (task === undefined) stored!.delete(id);
    worker.wants = null;
    this.#send(worker, { type: 'arguments', id, parcel });
  }

  #drop(caller: Peer, id: CallId, retract: boolean): void {
    const { parcel, broadcastOf: task } = caller.arguments.get(id) ?? {};
    if (!retract) this.#addBroadcast(id); // The workers' messages come by other ports, and may be behind.
    caller.arguments.delete(id);
    if (task === undefined) return discardParcel(parcel);
    const position = this.#broadcasts.findIndex((each) => each.id === id);
    this.#broadcasts = this.#broadcasts.filter((each, at) =>
      retract ? at !== position : each.task !== task || at >= position,
    );
  }

  #send(peer: Peer, message: Message): void {
    if (peer.connection === null) return void peer.unsent.push(message);
    const { link, client } = peer.connection;
    try {
      link.post(message);
    } catch (error) {
      if (message.type !== 'result') throw error;
      discardParcel(message.parcel);
      link.post({ ...message, parcel: undefined });
    }
    add(this.#pool.words, client + ClientWord.MESSAGES, 1);
    this.#pool.clientWaiters(client).wakeAll();
  }
}
