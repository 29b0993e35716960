/** The program writes a byte here each time that its listeners are given a Ctrl-C. The one before it is a trace's. */
export const HEARD_FD = 4;
