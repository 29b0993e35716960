/** A string among `children` becomes a text node, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const node = document.createElement(tag);
  if (className !== '') node.className = className;
  node.append(...children);
  return node;
}

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

/** Repeats the element's text as its tooltip, for a name that its box may cut short. */
export function withTooltip<E extends HTMLElement>(node: E): E {
  node.title = node.textContent ?? '';
  return node;
}
