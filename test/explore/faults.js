// Faults that seed-faults.js puts into a copy of the source, one at a time: [file, sound code, faulty code, scenario].
export const faults = {
  'publish before write': [
    'buffer/spsc.ts',
    'if (!this.writeCell(cell, frame)) return this.#refuse();',
    `if (!layout.variable && this.moveTail(tail, 1))
       return (this.writeCell(cell, frame), this.items.wakeOne(), Result.DONE);
     if (!this.writeCell(cell, frame)) return this.#refuse();`,
    'spsc, structs',
  ],
  'free a number before reading it': [
    'buffer/spsc-numbers.ts',
    'const value = this.#cells[head & this.#mask];\n    this.#ring.moveHead(head, 1);',
    'this.#ring.moveHead(head, 1);\n    const value = this.#cells[head & this.#mask];',
    'spsc, lapping',
  ],
  'a run that overfills the ring': [
    'buffer/spsc-numbers.ts',
    'Math.min(this.#vacancies(tail, wanted), wanted)',
    'Math.min(this.#vacancies(tail, wanted) + 1, wanted)',
    'spsc, runs',
  ],
  'a run that wakes nobody': [
    'buffer/spsc-numbers.ts',
    'if (this.#items.seemsAwaited()) this.#items.wakeOne();',
    '',
    'spsc, runs',
  ],
  'a copy of the tail that outlives its thread': [
    'buffer/spsc.ts',
    'poke(words, RingWord.OWN_TAIL, 0);\n    poke(words, RingWord.TAIL_NUDGE, tail);',
    '',
    'spsc',
  ],
  'a copy of the head that outlives its thread': [
    'buffer/spsc.ts',
    'poke(words, RingWord.OWN_HEAD, 0);',
    '',
    'spsc, lapping',
  ],
  'a copy of the head that outlives a fetch of bytes': [
    'buffer/spsc.ts',
    'poke(this.words, RingWord.OWN_HEAD, 0);',
    '',
    'spsc, into an array',
  ],
  'bytes believed although the head has moved': [
    'buffer/into.ts',
    'if (!ring.advance(head, size <= room ? offset(head, 1) : head)) continue;',
    'ring.advance(head, size <= room ? offset(head, 1) : head);',
    'mpmc, into arrays',
  ],
  'free a cell before copying it': [
    'buffer/spsc.ts',
    'this.readCell(this.cellOf(head), frame);',
    `this.moveHead(head, 1);
     this.readCell(this.cellOf(head), frame);`,
    'spsc, structs',
  ],
  'move the head without a CAS': [
    'buffer/mpmc.ts',
    'if (cas(words, RingWord.HEAD, head, offset(head, 1))) {',
    'if ((store(words, RingWord.HEAD, offset(head, 1)), true)) {',
    'mpmc, consumers',
  ],
  'a plain comparison at wrap': [
    'buffer/mpmc.ts',
    'const count = distance(head, tail);',
    'const count = tail - head;',
    'mpmc, full',
  ],
  'a post not ordered against close': [
    'buffer/spsc.ts',
    'if (!cas(words, RingWord.TAIL, tail << 1, next << 1)) return false;',
    'if (this.isClosed()) return false;\n exchange(words, RingWord.TAIL, next << 1);',
    'spsc, close',
  ],
  'close wakes nobody': ['buffer/ring.ts', 'this.items.wakeAll();', '', 'mpmc, close for all'],
  'no re-check before parking': [
    'core/park.ts',
    'const result = wait.attempt(); // P1',
    'const result = PENDING;',
    'spsc',
  ],
  'no re-check before listening': [
    'core/async-wait.ts',
    'if (!settle(waiter)) return listen(doorbell, rings);',
    'return listen(doorbell, rings);',
    'mpmc, async',
  ],
  'a wake-up not passed on': [
    'core/park.ts',
    'if (unanswered && wait.inTurn) wait.sets[0].wakeWithSpare();',
    '',
    'mpmc, interrupted waiters',
  ],
  'an interrupt that wakes nobody': [
    'core/threads.ts',
    'Slot.INTERRUPTS, 1);\n  unpark(slotOf(id));',
    'Slot.INTERRUPTS, 1);',
    'mpmc, interrupted waiters',
  ],
  'a death that wakes nobody': [
    'core/threads.ts',
    'if (dead) bury(slot);\n  }\n  wakeEveryone();',
    'if (dead) bury(slot);\n  }',
    'Lock',
  ],
  'no repair after death': [
    'buffer/pool.ts',
    '(lease & 1) === 1 || isAlive(lease >>> 1)) return lease;',
    '(lease & 1) === 1 || lease > 0) return lease;',
    'mpmc, producers',
  ],
  'a repair that frees what is in use': [
    'buffer/pool.ts',
    'position === undefined ? FREE : leaseFor(position)',
    'FREE',
    'mpmc, shared page',
  ],
  'a lock taken without a CAS': [
    'sync/lock-state.ts',
    'if (!cas(this.words, SyncWord.STATE, owner, selfId())) return false;',
    `if (load(this.words, SyncWord.STATE) !== owner) return false;
     Atomics.store(this.words, SyncWord.STATE, selfId());`,
    'Lock',
  ],
  'a permit released without a CAS': [
    'sync/semaphore.ts',
    'if (cas(this.#shared.words, SyncWord.STATE, permits, permits + count)) break;',
    'if (Atomics.store(this.#shared.words, SyncWord.STATE, permits + count) > 0) break;',
    'Semaphore of two',
  ],
  'a signal lost with its waiter': [
    'sync/cond-var.ts',
    'if (!used && this.#roll.markOf(index) === Mark.CALLED) this.signal();',
    '',
    'CondVar',
  ],
  'a handler taken while it runs': [
    'kernel/release.ts',
    'const idle =\n    words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL] && words[at + SchedWord.RUNNER] === 0;',
    'words[at + SchedWord.RUNNER] = 0;\n  const idle = words[at + SchedWord.HEAD] === words[at + SchedWord.TAIL];',
    'one handler on lanes',
  ],
  'no second look for higher work': [
    'kernel/ready.ts',
    ' && seatsKeptFrom(this.#band) <= kept;',
    ';',
    'order, two bands',
  ],
  'one drain of the marks': [
    'kernel/ready.ts',
    'top !== lineup.top && hasMarks',
    'top === -1 && hasMarks',
    'order, one fire',
  ],
  'a pause that passes unseen': [
    'kernel/ready.ts',
    'return load(board, Board.PAUSES) === pauses;',
    'return !isPaused();',
    'order, one pause',
  ],
  'steady jobs beside marks that are left': [
    'kernel/ready.ts',
    'if (hasMarks(this.#band)) this.#changes = null;',
    '',
    'order, one fire to a busy lane',
  ],
  'a ring before locked timers are tried again': [
    'dispatch/scheduler-worker.ts',
    'this.#inspector.retry();\n    this.#ringDue(',
    'this.#ringDue(',
    'order, a timer unheard of',
  ],
  'tied timers released one by one': [
    'dispatch/scheduler-worker.ts',
    'if (alarms.isTied(clock))',
    'if (false)',
    'order, timers together',
  ],
  'a ring before the marks are read': [
    'dispatch/scheduler-worker.ts',
    'if (hasMarks(MarkSet.TIMERS)) this.#drain(MarkSet.TIMERS, this.#inspector.lookAtTimer);',
    '',
    'order, a timer unheard of',
  ],
};
