/** A string among `children` becomes a text node, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className !== '') made.className = className;
  made.append(...children);
  return made;
}

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

/** For a name that its box may cut short. */
export function titled<E extends HTMLElement>(made: E): E {
  made.title = made.textContent ?? '';
  return made;
}
