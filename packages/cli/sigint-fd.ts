/**
 * The program writes a byte to this file descriptor each time its SIGINT listeners are called. Descriptor 3 carries the
 * trace.
 */
export const SIGINT_HANDLED_FD = 4;
