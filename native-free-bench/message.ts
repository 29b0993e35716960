export interface Message {
  id: number;
  name: string;
  v: number;
  tags: [string, string];
}

const NAMES = ['sensor-north', 'sensor-south', 'pump', 'valve-17'];

export function messageFor(id: number): Message {
  return { id, name: NAMES[id & 3], v: id + 0.5, tags: ['alpha', 'beta'] };
}

/** The message's `v` if every other field is right, and otherwise NaN. */
export function valueOf({ id, name, v, tags }: Message): number {
  return name === NAMES[id & 3] && v === id + 0.5 && tags[0] === 'alpha' && tags[1] === 'beta' ? v : NaN;
}
