import type { TaskAddress } from './task.ts';

function fileOf(url: string): string {
  if (url.startsWith('data:')) return 'data:';
  const file = url.replace(/[?#].*/s, '').replace(/.*\//s, '');
  try {
    return decodeURIComponent(file);
  } catch {
    return file; // It has a `%` that starts no escape.
  }
}

/** What dumps and traces call a task: the name of its function or its export, or else its file and line. */
export function nameOfTask(address: TaskAddress): string {
  if ('exportName' in address)
    return address.exportName === 'default' ? fileOf(address.url) : address.exportName;
  return address.name || fileOf(address.url) + (address.line ? `:${address.line}` : '');
}
