// The build gives the command this module in place of the stress layer, so that only `escapement stress` loads the testing image.
import { createRequire } from 'node:module';

const { stress: layer }: typeof import('./testing.ts') = createRequire(import.meta.url)(
  './escapement-load-testing.cjs',
);

export const { FAULTS, MAX_SEED, randomSeed, stress, VIOLATIONS } = layer;
