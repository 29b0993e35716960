// Items that say who sent them and in what order, and show if they are torn.

const PADDING = [0, 0, 0, 20, 90, 0, 300, 0, 0, 5000, 0, 0, 0, 0, 0, 0, 40_000];

export function makeItem(sender, number) {
  const item = Buffer.allocUnsafe(8 + PADDING[number % PADDING.length]).fill((sender * 31 + number) & 255);
  item.writeInt32LE(sender, 0);
  item.writeInt32LE(number, 4);
  return item;
}

export function readItem(item) {
  const [sender, number] = [item.readInt32LE(0), item.readInt32LE(4)];
  if (!item.equals(makeItem(sender, number))) throw new Error(`Item ${number} of sender ${sender} is torn.`);
  return [sender, number];
}

/**
 * Checks the order of each consumer's list, and that no item appears twice. Returns the numbers seen from each sender.
 */
export function audit(lists) {
  const seen = new Map();
  for (const list of lists) {
    const last = new Map();
    for (const [sender, number] of list) {
      if (number <= last.get(sender))
        throw new Error(`Item ${number} of sender ${sender} came out of order.`);
      last.set(sender, number);
      if (!seen.has(sender)) seen.set(sender, new Set());
      if (seen.get(sender).has(number)) throw new Error(`Item ${number} of sender ${sender} came twice.`);
      seen.get(sender).add(number);
    }
  }
  return seen;
}
