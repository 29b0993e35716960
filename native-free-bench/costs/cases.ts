import type { TimingCase } from '../scheduling/cases.ts';
import { allocation } from './allocation.ts';
import { scaling } from './scaling.ts';
import { waiters } from './waiter.ts';

export const costCases: TimingCase[] = [
  { name: 'Costs, waiter', run: waiters },
  { name: 'Costs, allocation', run: allocation },
  { name: 'Costs, flatness', run: scaling },
];
