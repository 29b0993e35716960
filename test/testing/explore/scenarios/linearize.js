// A linearizability checker. It decides whether sequential bounded queues could have produced a history of calls, by
// trying every order that the calls' timing allows.

const hasRoom = ({ items }, { maxSize, maxBytes }, item, sizeOf) =>
  items.length < maxSize && [...items, item].reduce((sum, each) => sum + sizeOf(each), 0) <= maxBytes;

/** Every `[result, queues]` that a call can have. A call that can only wait has none. */
function outcomes(queues, { verb, at = 0, item, mayGiveUp }, limits, sizeOf) {
  const change = (i, values) => queues.with(i, { ...queues[i], ...values });
  const take = (i) => [queues[i].items[0], change(i, { items: queues[i].items.slice(1) })];
  const { items, closed } = queues[at];
  const givingUp = mayGiveUp ? [['gave up', queues]] : [];
  switch (verb) {
    case 'post':
      if (closed) return [['closed', queues]];
      return hasRoom(queues[at], limits, item, sizeOf)
        ? [['posted', change(at, { items: [...items, item] })]]
        : givingUp;
    case 'fetch':
      return items.length > 0 ? [take(at)] : closed ? [['closed', queues]] : givingUp;
    case 'select': {
      const ready = [...queues.keys()].filter((i) => queues[i].items.length > 0).map(take);
      if (ready.length > 0) return ready;
      return queues.every((each) => each.closed) ? [['closed', queues]] : givingUp;
    }
    case 'size':
      return [[items.length, queues]];
    case 'close':
      return [['done', change(at, { closed: true })]];
    case 'drain':
      return [[items.join(), change(at, { items: [] })]];
  }
}

/**
 * Each call has a `result`, and its positions in the history as `begin` and `end`. The result is `'died'` for a call
 * that may or may not have taken effect, and `'interrupted'` for a call that did not. A `'blocked'` call must have been
 * unable to proceed at its `end`.
 */
export function isLinearizable(calls, queues, limits, sizeOf) {
  if (calls.length === 0) return true;
  const firstEnd = Math.min(...calls.map(({ end }) => end));
  return calls.some((call) => {
    if (call.begin > firstEnd) return false;
    const possible = outcomes(queues, call, limits, sizeOf);
    const next = possible
      .filter(([result]) => result === call.result || call.result === 'died')
      .map(([, after]) => after);
    if (['died', 'interrupted'].includes(call.result) || (call.result === 'blocked' && possible.length === 0))
      next.push(queues);
    const rest = calls.filter((other) => other !== call);
    return next.some((after) => isLinearizable(rest, after, limits, sizeOf));
  });
}
