import { Placement, type RemoteWork, type ResultSink, type Session } from '../pipeline/index.ts';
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

  open(work: RemoteWork, sink: ResultSink): Session {
    return new NatsSession(this.#settings, work, sink);
  }
}

/**
 * Returns a value for a stage's `on` option, which runs the stage's task in `escapement serve` processes, through a
 * JetStream work queue. An item may run twice, but its result is yielded once. Each run opens its own connection, so
 * the value can be used any number of times.
 */
export function nats(options: NatsOptions): Placement {
  return new NatsPlacement(checkNatsOptions(options));
}
