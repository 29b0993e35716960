import { type Outlet, Placement, type RemoteWork, type Session } from '../pipeline/index.ts';
import { checkNatsOptions, type NatsOptions, type NatsSettings } from './options.ts';
import { NatsSession } from './session.ts';

class NatsPlacement extends Placement {
  /** A broker lists up to 100,000 subjects, and a session must be able to list its own. */
  readonly maxItems = 2 ** 16;
  readonly #settings: NatsSettings;

  constructor(settings: NatsSettings) {
    super();
    this.#settings = settings;
  }

  open(work: RemoteWork, outlet: Outlet): Session {
    return new NatsSession(this.#settings, work, outlet);
  }
}

/**
 * For a stage's `on` option: runs its task in `escapement serve` processes, through a JetStream work queue. An item may
 * run twice, and its result is yielded once. Each run connects for itself, so the value can be used any number of times.
 */
export function nats(options: NatsOptions): Placement {
  return new NatsPlacement(checkNatsOptions(options));
}
