import { MpmcRing } from './mpmc.ts';
import type { Ring, RingMemory } from './ring.ts';
import { SpscRing } from './spsc.ts';

export function openRing(memory: RingMemory): Ring {
  return memory.options.topology === 'spsc' ? new SpscRing(memory) : new MpmcRing(memory);
}
