/**
 * A schedulable's three histograms, allocated on first use. The caller holds the schedulable's lock.
 *
 *   record  | … | lateness | response time | CPU time |
 */
import {
  addSample,
  type Distribution,
  emptyDistribution,
  initHistogram,
  summarizeHistogram,
} from '../../memory/index.ts';
import { type SchedulableIndex, SchedWord } from '../state/layout.ts';
import { histograms, schedulables } from '../state/memory.ts';

export const enum Measure {
  LATENESS = 16,
  RESPONSE = LATENESS + 128,
  CPU = RESPONSE + 128,
}

function create(schedulable: SchedulableIndex): number {
  const index = histograms.allocate();
  if (index === 0) return 0;
  for (const measure of [Measure.LATENESS, Measure.RESPONSE, Measure.CPU])
    initHistogram(histograms, histograms.at(index) + measure);
  schedulables.set(schedulable, SchedWord.HISTOGRAMS, index);
  return index;
}

export function record(schedulable: SchedulableIndex, measure: Measure, ns: number): void {
  const index = schedulables.get(schedulable, SchedWord.HISTOGRAMS) || create(schedulable);
  if (index !== 0) addSample(histograms, histograms.at(index) + measure, ns);
}

export function recordRun(schedulable: SchedulableIndex, latenessNs: number, responseNs: number): void {
  const index = schedulables.get(schedulable, SchedWord.HISTOGRAMS) || create(schedulable);
  if (index === 0) return;
  const at = histograms.at(index);
  addSample(histograms, at + Measure.LATENESS, latenessNs);
  addSample(histograms, at + Measure.RESPONSE, responseNs);
}

export function summarize(schedulable: SchedulableIndex, measure: Measure): Distribution {
  const index = schedulables.get(schedulable, SchedWord.HISTOGRAMS);
  return index === 0 ? emptyDistribution() : summarizeHistogram(histograms, histograms.at(index) + measure);
}
